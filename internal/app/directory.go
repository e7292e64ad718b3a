package app

import (
	"fmt"
	"os"

	"github.com/awsutils/cwproxy/internal/admin"
	"github.com/awsutils/cwproxy/internal/auth/directory"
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
	s.Codes = keepAuthState(b, fmt.Sprintf("used codes %p %p", records, k), func() *directory.UsedCodes {
		return directory.NewUsedCodes(records, k)
	})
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

func (p *proxy) directoryEndpoints(*admin.API) {}
