// Package static serves the files of a directory. It lists no directory, serves no name that begins
// with a dot, and follows no link that leads outside.
package static

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/policy/method"
	"github.com/awsutils/cwproxy/internal/reply"
)

// NoFile is the cause when there is nothing to serve.
const NoFile exchange.Cause = "no_file"

const index = "index.html"

type handler struct{ dir, prefix string }

// New returns the handler that serves dir under prefix. The directory is looked up for each
// request, so that it can be replaced while the proxy runs.
func New(dir, prefix string) (http.Handler, error) {
	info, err := os.Stat(dir)
	if err != nil {
		return nil, fmt.Errorf("static_root: %w", err)
	}
	if !info.IsDir() {
		return nil, fmt.Errorf("static_root: %s is not a directory", dir)
	}
	readOnly := method.New([]string{http.MethodGet, http.MethodHead})
	return readOnly(&handler{dir, strings.TrimSuffix(prefix, "/")}), nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h.serve(w, r, exchange.Of(r).Path); err != nil {
		reply.Fail(w, r, exchange.Refusal(http.StatusNotFound, NoFile, err))
	}
}

func (h *handler) serve(w http.ResponseWriter, r *http.Request, cleaned string) error {
	name, ok := strings.CutPrefix(cleaned, h.prefix)
	if !ok || name != "" && name[0] != '/' || strings.Contains(name, "/.") || strings.Contains(name, `\`) {
		return errors.New("the name is not one that is served")
	}
	root, err := os.OpenRoot(h.dir)
	if err != nil {
		return err
	}
	defer root.Close()

	name = "." + name
	info, err := root.Stat(name)
	isDir := err == nil && info.IsDir()
	if isDir {
		name = path.Join(name, index)
		info, err = root.Stat(name)
	}
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular(): // opening a pipe would wait for ever
		return fs.ErrInvalid
	case isDir && !strings.HasSuffix(cleaned, "/"): // the page's relative links need the slash
		w.Header().Set("Location", (&url.URL{Path: cleaned + "/", RawQuery: r.URL.RawQuery}).String())
		w.WriteHeader(http.StatusMovedPermanently)
		return nil
	}
	return send(w, r, root, name)
}

func send(w http.ResponseWriter, r *http.Request, root *os.Root, name string) error {
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	w.Header().Set("Etag", fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size()))
	w.Header().Set("X-Content-Type-Options", "nosniff")
	http.ServeContent(w, r, name, info.ModTime(), file)
	return nil
}
