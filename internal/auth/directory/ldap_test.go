package directory

import (
	"crypto/x509"
	"log/slog"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/awsutils/cwproxy/internal/auth/directory/ldap/ldaptest"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/store"
	"github.com/awsutils/cwproxy/internal/testca"
)

func onLDAP(t *testing.T, server *ldaptest.Server, change func(*config.LDAP)) *Directory {
	t.Helper()
	s := config.LDAP{
		URL: server.URL, StartTLS: true, CAFile: server.CAFile, BaseDN: ldaptest.Base,
		BindDN: ldaptest.Admin, BindPassword: ldaptest.AdminPassword, Timeout: 20 * time.Second,
		UserFilter: "(objectClass=person)", UserAttribute: "uid", SignInAttributes: []string{"mail"},
		MailAttribute: "mail", NameAttribute: "cn", TOTPAttribute: "description", CertificateName: "email",
		GroupAttribute: "cn", NestedGroups: true,
	}
	change(&s)
	ca, _ := os.ReadFile(s.CAFile)
	l, err := NewLDAP(s, ca, slog.New(slog.DiscardHandler))
	want(t, err, nil)
	t.Cleanup(l.Close)
	d, _ := node(t, new(store.Memory), l)
	return d
}

func TestLDAPUserSignsInWithNestedGroups(t *testing.T) {
	server := ldaptest.Start(t)
	const name = `o'c, (a*) \+`
	dn := server.AddUser(name, "pw")
	server.Set(dn, "mail", "oc@example.test")
	server.Set(dn, "description", secret)
	team := server.AddGroup("team (1)", dn)
	server.Set(team, "member", dn, server.AddGroup("all", server.AddGroup("x,admins", team)))
	server.Add("cn=unix,"+ldaptest.Base, map[string][]string{
		"objectClass": {"posixGroup"}, "cn": {"unix"}, "gidNumber": {"1"}, "memberUid": {name},
	})
	for _, url := range []string{server.URL, server.SecureURL} {
		d := onLDAP(t, server, func(s *config.LDAP) { s.URL, s.CacheTTL = url, time.Hour })
		for _, typed := range []string{name, "OC@example.test"} {
			id, err := d.CheckPassword(t.Context(), client(1), typed, "pw")
			if err != nil || id.User != name || !slices.Equal(id.Groups, []string{"all", "team (1)", "unix"}) {
				t.Fatalf("%s: got %+v, %v", url, id, err)
			}
		}
		code, _ := totp.GenerateCode(secret, time.Now())
		want(t, d.CheckCode(t.Context(), client(1), name, code), nil)
		want(t, errOf(d.ByCertificate(t.Context(), &x509.Certificate{EmailAddresses: []string{"oc@example.test"}})), nil)
		for _, user := range []string{name, "Alice"} {
			if n := testing.AllocsPerRun(100, func() { _, _ = d.Lookup(t.Context(), user) }); n > 0 {
				t.Errorf("a look-up of %s allocates %v times", user, n)
			}
		}
	}
	flat := onLDAP(t, server, func(s *config.LDAP) { s.NestedGroups = false })
	if id, err := flat.Lookup(t.Context(), name); err != nil || slices.Contains(id.Groups, "all") {
		t.Errorf("without nesting, got %+v, %v", id, err)
	}
}

func TestLDAPRefusals(t *testing.T) {
	server := ldaptest.Start(t)
	server.AddUser("carol", "pw")
	server.AddUser("alice", "pw") // hidden by the config's
	server.Disable(server.AddUser("dave", "pw"))
	server.AddUser("twin", "pw")
	server.Set(server.AddUser("other", "pw"), "uid", "other", "twin")
	d := onLDAP(t, server, func(*config.LDAP) {})
	for _, c := range [][2]string{
		{"carol", ""}, {"carol", "wrong"}, {"car*", "pw"}, {"x)(uid=carol", "pw"}, {"", "pw"},
		{"dave", "pw"}, {"alice@example.test", "pw"}, {"twin@example.test", "pw"},
	} {
		if id, err := d.CheckPassword(t.Context(), client(1), c[0], c[1]); !refuses(err) {
			t.Errorf("%q: got %v, %v", c, id, err)
		}
	}
	want(t, errOf(d.Lookup(t.Context(), "dave")), ErrDisabled)
	want(t, errOf(d.Lookup(t.Context(), "carol@example.test")), ErrUnknown)
	want(t, errOf(d.Lookup(t.Context(), "carol")), nil)
}

func TestFailingLDAPIsNeitherAPassNorARefusal(t *testing.T) {
	server := ldaptest.Start(t)
	server.AddUser("carol", "pw")
	fails := func(name string, d *Directory) {
		t.Helper()
		for _, err := range []error{
			errOf(d.Lookup(t.Context(), "carol")), errOf(d.CheckPassword(t.Context(), client(1), "carol", "pw")),
		} {
			if err == nil || refuses(err) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}
	silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	want(t, err, nil)
	defer silent.Close()
	for name, change := range map[string]func(*config.LDAP){
		"StartTLS, other CA": func(s *config.LDAP) { s.CAFile = testca.New(t).File },
		"ldaps, other CA":    func(s *config.LDAP) { s.URL, s.CAFile = server.SecureURL, testca.New(t).File },
		"service password":   func(s *config.LDAP) { s.BindPassword = "wrong" },
		"no group base":      func(s *config.LDAP) { s.GroupBaseDN = "ou=none," + ldaptest.Base },
		"silent":             func(s *config.LDAP) { s.URL, s.Timeout = "ldap://"+silent.Addr().String(), 50*time.Millisecond },
	} {
		fails(name, onLDAP(t, server, change))
	}
	d := onLDAP(t, server, func(*config.LDAP) {})
	want(t, errOf(d.Lookup(t.Context(), "carol")), nil)
	server.Stop()
	fails("stopped", d)
	want(t, errOf(d.Lookup(t.Context(), "alice")), nil)
}

func TestLDAPUsersAndOutsideUsersCannotPassForEachOther(t *testing.T) {
	server := ldaptest.Start(t)
	server.Set(server.AddUser("corp:erin", "pw"), "mail", "erin@example.test")
	server.Set(server.AddUser("carol", "pw"), "uid", "carol", "corp:carol")
	d := onLDAP(t, server, func(*config.LDAP) {})
	for _, typed := range []string{"corp:erin", "erin@example.test"} {
		want(t, errOf(d.CheckPassword(t.Context(), client(1), typed, "pw")), ErrWrong)
	}
	want(t, errOf(d.Lookup(t.Context(), "corp:erin")), ErrUnknown)
	want(t, errOf(d.Lookup(t.Context(), "corp:carol")), ErrUnknown)
	want(t, errOf(d.Lookup(t.Context(), "carol")), nil)
}
