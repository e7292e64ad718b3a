// Package console serves the web console. Its files hold no data, so they are open: the page asks
// for the admin key, and gets all that it shows from the admin API.
package console

import (
	"embed"
	"io"
	"net/http"
	"path"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/pages"
)

//go:embed static
var files embed.FS

// policy confines the page to its own files and API. With Trusted Types required and no policy
// allowed, a browser that knows them refuses to turn any string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// Endpoints adds the console at /console/, and leads there from /.
func Endpoints(api *admin.API) {
	api.HandleOpen("GET /{$}", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "/console/", http.StatusFound)
	})
	api.HandleOpen("GET /console/{$}", func(w http.ResponseWriter, _ *http.Request) {
		serveFile(w, "index.html")
	})
	api.HandleOpen("GET /console/base.css", func(w http.ResponseWriter, _ *http.Request) {
		send(w, ".css", pages.Stylesheet)
	})
	api.HandleOpen("GET /console/{file}", func(w http.ResponseWriter, r *http.Request) {
		serveFile(w, r.PathValue("file"))
	})
}

func serveFile(w http.ResponseWriter, name string) {
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		admin.Error(w, http.StatusNotFound, "not found")
		return
	}
	send(w, path.Ext(name), string(content))
}

// send names the types itself: the system's table may give scripts one that browsers refuse.
func send(w http.ResponseWriter, extension, content string) {
	types := map[string]string{
		".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml",
	}
	w.Header().Set("Content-Type", types[extension]+"; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "no-referrer")
	_, _ = io.WriteString(w, content) //nolint:gosec // an embedded file; it fails if the caller has left
}
