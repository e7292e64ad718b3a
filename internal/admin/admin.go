// Package admin serves the admin API: it checks the key, finds the endpoint and writes JSON. The
// endpoints belong to the features, which add them to an [API].
package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"
)

// KeyHeader carries the key.
const KeyHeader = "X-API-Key"

// An API is a set of endpoints behind one key.
type API struct {
	key           func() string
	open, guarded http.ServeMux
}

// New returns an API without endpoints. It asks for the key at each call, so that the key may
// change. An empty key lets nobody in.
func New(key func() string) *API { return &API{key: key} }

// Handle adds an endpoint that needs the key. The pattern is one of [http.ServeMux], with a method.
func (a *API) Handle(pattern string, h http.HandlerFunc) { a.guarded.Handle(pattern, h) }

// HandleOpen adds an endpoint that anybody who reaches the listener may call.
func (a *API) HandleOpen(pattern string, h http.HandlerFunc) { a.open.Handle(pattern, h) }

// List adds a GET endpoint that answers {name: rows}, the form that cwctl prints as a table. The
// columns are the JSON fields of T, in their order.
func List[T any](a *API, path, name string, rows func(*http.Request) []T) {
	a.Handle("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		JSON(w, http.StatusOK, map[string][]T{name: append([]T{}, rows(r)...)})
	})
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if _, pattern := a.open.Handler(r); pattern != "" {
		a.open.ServeHTTP(w, r)
		return
	}
	if !a.authorized(r) {
		w.Header().Set("WWW-Authenticate", `Bearer realm="cwproxy"`)
		Error(w, http.StatusUnauthorized, "unauthorized")
		return
	}
	if _, pattern := a.guarded.Handler(r); pattern == "" {
		w = plainRefusal{w}
	}
	a.guarded.ServeHTTP(w, r)
}

// authorized also takes the key as a bearer token, which is what most scrapers can send.
func (a *API) authorized(r *http.Request) bool {
	given := r.Header.Get(KeyHeader)
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if given == "" && strings.EqualFold(scheme, "Bearer") {
		given = token
	}
	// Hashes have one length, so the time taken does not tell the key's either.
	got, want := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(a.key()))
	return given != "" && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// A plainRefusal turns the 404 and 405 of [http.ServeMux] into JSON.
type plainRefusal struct{ http.ResponseWriter }

func (p plainRefusal) WriteHeader(status int) {
	Error(p.ResponseWriter, status, strings.ToLower(http.StatusText(status)))
}

func (plainRefusal) Write(text []byte) (int, error) { return len(text), nil }
