package app

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/admin/diagnose"
	"github.com/awsutils/cwproxy/internal/auth/directory"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/live"
)

// A keptDirectory is the one directory, whose sources each generation replaces.
type keptDirectory struct {
	*directory.Directory
	preparedBy *live.Build // spares a build from reading the sources for each route
}

func (b *builder) directory() (*directory.Directory, error) {
	passwords := b.passwordChecker()
	kept := keepAuthState(b, "directory", func() *keptDirectory {
		return &keptDirectory{Directory: directory.New(passwords, b.log)}
	})
	if kept.preparedBy != b.live {
		sources, err := b.directorySources()
		if err != nil {
			return nil, err
		}
		kept.preparedBy = b.live
		b.live.OnCommit(func() { kept.Use(sources) })
	}
	return kept.Directory, nil
}

func (b *builder) directorySources() (s directory.Sources, err error) {
	if s.Users, err = directory.NewUsers(b.cfg.Directory.Users); err != nil {
		return s, err
	}
	if s.LDAP, err = b.ldap(b.cfg.Directory.LDAP); err != nil {
		return s, err
	}
	records, err := b.store()
	if err != nil {
		return s, err
	}
	k, err := b.keys()
	if err != nil {
		return s, err
	}
	s.Codes = keepAuthState(b, "used codes", func() *directory.UsedCodes { return directory.NewUsedCodes(records, k) })
	return s, nil
}

func (b *builder) ldap(settings *config.LDAP) (_ *directory.LDAP, err error) {
	if settings == nil {
		return nil, nil
	}
	var ca []byte
	if settings.CAFile != "" {
		if ca, err = os.ReadFile(settings.CAFile); err != nil {
			return nil, fmt.Errorf("directory.ldap: ca_file: %w", err)
		}
	}
	return live.Keep(b.live, "ldap "+config.Fingerprint(settings, string(ca)), func() (*directory.LDAP, error) {
		return directory.NewLDAP(*settings, ca, b.log)
	})
}

func (p *proxy) directoryEndpoints(api *admin.API) {
	api.Handle("GET /v1/directory/user", p.describeUser)
	api.Handle("GET /v1/diagnose/user", p.diagnoseUser)
}

// profile returns what the directory has on a user. Without a directory, everybody is unknown.
func (p *proxy) profile(ctx context.Context, user string) (directory.Profile, error) {
	if kept := live.All[*keptDirectory](&p.state); len(kept) > 0 {
		return kept[0].Describe(ctx, user)
	}
	return directory.Profile{}, directory.ErrUnknown
}

// userAskedFor returns the user that a call names. If there is none, it answers the call.
func userAskedFor(w http.ResponseWriter, r *http.Request) (user string, ok bool) {
	if user = r.URL.Query().Get("user"); user == "" {
		admin.Error(w, http.StatusBadRequest, "name a user, as in ?user=alice")
	}
	return user, user != ""
}

func (p *proxy) describeUser(w http.ResponseWriter, r *http.Request) {
	user, ok := userAskedFor(w, r)
	if !ok {
		return
	}
	switch profile, err := p.profile(r.Context(), user); {
	case errors.Is(err, directory.ErrUnknown):
		admin.Error(w, http.StatusNotFound, fmt.Sprintf("the directory has no user %q", user))
	case err != nil:
		admin.Error(w, http.StatusServiceUnavailable, err.Error())
	default:
		admin.JSON(w, http.StatusOK, profile)
	}
}

func (p *proxy) diagnoseUser(w http.ResponseWriter, r *http.Request) {
	user, ok := userAskedFor(w, r)
	if !ok {
		return
	}
	people := diagnose.People{Config: p.current.Load().cfg, Profile: p.profile}
	if all := live.All[*session.Sessions](&p.state); len(all) > 0 {
		people.Sessions = all[0]
	}
	checks := diagnose.User(r.Context(), people, user)
	failed := slices.ContainsFunc(checks, func(c diagnose.Check) bool { return c.Result == diagnose.Fail })
	admin.JSON(w, http.StatusOK, struct {
		OK     bool             `json:"ok"`
		Checks []diagnose.Check `json:"checks"`
	}{!failed, checks})
}
