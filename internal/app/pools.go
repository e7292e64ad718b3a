package app

import (
	"fmt"
	"net/http"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/pool"
)

func (p *proxy) poolEndpoints(*admin.API) {}

// findBackend returns the backend that a call names, or answers 404 and returns nil.
func (p *proxy) findBackend(w http.ResponseWriter, poolID, name string) *pool.Backend {
	for _, candidate := range live.All[*pool.Pool](&p.state) {
		if candidate.ID != poolID {
			continue
		}
		b := candidate.Backend(name)
		if b == nil {
			admin.Error(w, http.StatusNotFound,
				fmt.Sprintf("pool %q has no backend %q; see `cwctl proxy backends`", poolID, name))
		}
		return b
	}
	admin.Error(w, http.StatusNotFound, fmt.Sprintf("there is no pool %q; see `cwctl proxy pools`", poolID))
	return nil
}
