package e2e

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
	"github.com/awsutils/cwproxy/internal/auth/directory/ldap/ldaptest"
)

// directoryGateway runs a proxy with a route for all users at /app, and one for admins at /admin. It
// returns the config without the directory, and the URL of the routes' host.
func directoryGateway(t *testing.T, directory string) (g *h.FileProxy, base, site string) {
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "in "+r.Header.Get("X-Hexon-Groups")+".")) })
	port := h.FreePort(t)
	base = fmt.Sprintf("[service]\nlisten = '127.0.0.1:%s'\nhostname = 'id.localhost'\ndata_dir = %q\n", port, t.TempDir())
	base += h.AdminTOML + "[telemetry]\ntraffic_log = 'full'\n"
	for name, groups := range map[string]string{"app": "[]", "admin": "['admins']"} {
		base += fmt.Sprintf("[[proxy.mapping]]\napp = %q\nhost = 'site.localhost'\npath_prefix = '/%[1]s'\n"+
			"service = 'http://%s'\nauth = true\nadd_auth_headers = true\ngroups = %s\n", name, backend.Addr, groups)
	}
	return h.Gateway(t, "gw.toml", base+directory), base, "http://site.localhost:" + port
}

func TestDirectoryChangesInTheConfigNeedNoNewSignIn(t *testing.T) {
	t.Parallel()
	users := h.Users()
	g, base, site := directoryGateway(t, users)
	browser := h.NewBrowser(t, g.Addr, nil)
	browser.SignIn(site+"/admin", "ALICE").Expect(200, "in users,admins.")

	g.Rewrite(base + strings.Replace(users, "['users', 'admins']", "['guests']", 1))
	browser.Open(site+"/admin").Expect(403, "")
	browser.Open(site+"/app").Expect(200, "in guests.")
	report := g.Admin().Ctl("diagnose", "user", "alice")
	for _, want := range []string{`site\.localhost`, `app +ok +admitted`, `admin +warn +refused: .* admins`} {
		if !regexp.MustCompile(want).MatchString(report) {
			t.Errorf("no %s in\n%s", want, report)
		}
	}

	g.Rewrite(base + strings.Replace(users, "'admins']", "'admins']\ndisabled = true", 1))
	browser.Open(site+"/app", "Accept: application/json").Expect(401, "")
	browser.Open(site+"/app").Expect(200, `name="password"`)
	if code, out := g.Admin().TryCtl("diagnose", "user", "alice"); code == 0 || !strings.Contains(out, "disabled") {
		t.Errorf("exit code %d with %s", code, out)
	}
}

func TestDirectoryChangesInLDAPNeedNoNewSignIn(t *testing.T) {
	t.Parallel()
	server := ldaptest.Start(t)
	dana := server.AddUser("dana", h.Password)
	admins := server.AddGroup("admins", server.AddGroup("ops", dana), server.AddUser("erin", h.Password))
	g, _, site := directoryGateway(t, fmt.Sprintf("[directory.ldap]\nurl = %q\nca_file = %q\nbase_dn = %q\n"+
		"bind_dn = %q\nbind_password = %q\ncache_ttl = '200ms'\n",
		server.URL, server.CAFile, ldaptest.Base, ldaptest.Admin, ldaptest.AdminPassword))
	browser, other := h.NewBrowser(t, g.Addr, nil), h.NewBrowser(t, g.Addr, nil)
	browser.SignIn(site+"/admin", "Dana").Expect(200, "in admins,ops.")
	other.SignIn(site+"/admin", "erin").Expect(200, "in admins.")
	if out := g.Admin().Ctl("directory", "user", "dana"); !strings.Contains(out, "admins, ops") {
		t.Error(out)
	}
	await := func(b *h.Browser, path string, status int) {
		t.Helper()
		h.Eventually(t, fmt.Sprint("status ", status), func() bool {
			return b.Open(site+path, "Accept: application/json").Status == status
		})
	}

	server.Set(admins, "member", "cn=nobody")
	await(browser, "/admin", 403)
	browser.Open(site+"/app").Expect(200, "in ops.")
	server.Disable(dana)
	await(browser, "/app", 401)
	server.Stop()
	await(other, "/app", 503)
}

func TestDirectoryCredentialsStayOutOfTheLog(t *testing.T) {
	t.Parallel()
	g, _, site := directoryGateway(t, h.Users())
	browser := h.NewBrowser(t, g.Addr, nil)
	form := browser.Open(site + "/app")
	page := form.Submit("username", "bob", "password", h.Password).Expect(200, "in users.")
	g.Stop()

	log := g.Stdout() + g.Stderr()
	secrets := []string{h.Password, url.QueryEscape(h.Password)}
	for _, cookie := range append(browser.Jar.Cookies(page.URL), browser.Jar.Cookies(form.URL)...) {
		secrets = append(secrets, cookie.Value)
	}
	secrets = append(secrets, regexp.MustCompile(`\b(state|code|nonce|csrf)=[\w%-]+`).FindAllString(log, -1)...)
	for _, secret := range secrets {
		if strings.Contains(log, secret) {
			t.Errorf("the log holds %q", secret)
		}
	}
	for _, want := range []string{"code=[REDACTED]", `"body":"in users."`, "directory.password"} {
		if !strings.Contains(log, want) {
			t.Errorf("no %s in\n%s", want, log)
		}
	}
}

func TestDirectoryTakesTheTOTPSecretThatCwctlMakes(t *testing.T) {
	t.Parallel()
	g, base, _ := directoryGateway(t, h.Users())
	out := g.Admin().Ctl("totp-secret", "fay", "--issuer", "Example")
	found := regexp.MustCompile(`otpauth://totp/Example:fay\?.*secret=(\w{32})`).FindStringSubmatch(out)
	if found == nil {
		t.Fatal(out)
	}
	g.Rewrite(base + "[[directory.user]]\nusername = 'fay'\ntotp_secret = '" + found[1] + "'\n")
	if got := g.Admin().Get("/v1/directory/user?user=fay"); !strings.Contains(got, `"second_factor":true`) ||
		strings.Contains(got, found[1]) {
		t.Error(got)
	}
}
