package e2e

import (
	"archive/zip"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"testing"

	h "github.com/awsutils/cwproxy/e2e/harness"
)

// What the first release gave alice while it wrote testdata/data_dir.v1.zip. All are valid until 2126.
const (
	storedSignIn     = "2154e0d946a6bc1f.IXLVUM5TC5I7O2H77X7LVGECMO"
	storedSession    = "2154e0d946a6bc1f.GTIO2N6CK4V4JLROYMHN6QZF7X" // at a.test
	storedPAT        = "cwpat_2bd806c97f0e00af_BS5WFRHRYOWA5CKV7FUKRKIKWN"
	storedRevokedPAT = "cwpat_2bd806c97f0e00af_BPHNJO7EHJI7KAQMXWSQNMLQON"
)

// The fixture must never be made anew: it stands for the directories that users have.
func TestTheFirstReleasesDataDirStillLetsItsUsersIn(t *testing.T) {
	t.Parallel()
	fixture, err := zip.OpenReader("testdata/data_dir.v1.zip")
	if err != nil {
		t.Fatal(err)
	}
	defer fixture.Close()
	dir := t.TempDir()
	if err := os.CopyFS(dir, fixture); err != nil {
		t.Fatal(err)
	}
	backend := h.Script(t, func(r *h.Request) { r.Reply(h.Answer(200, "user="+r.Header.Get("X-Hexon-User"))) })
	text := fmt.Sprintf("[service]\nlisten = '127.0.0.1:0'\nhostname = 'sso.test'\ndata_dir = %q\n", dir) +
		h.AdminTOML + h.Users()
	for _, host := range []string{"a.test", "b.test"} {
		text += fmt.Sprintf("[[proxy.mapping]]\nhost = %q\nservice = 'http://%s'\nauth = true\n", host, backend.Addr)
	}
	proxy := h.Gateway(t, "gw.toml", text)

	expectWords(t, proxy.Admin().Get("/v1/pats"), `"name":"deploy"`, `"allowed_ips":["127.0.0.0/8"]`, `"expires":"2126-`)
	bear(proxy, "a", storedPAT).Expect(200, "user=alice")
	bear(proxy, "a", storedRevokedPAT).ExpectStatus(401)

	b := h.NewBrowser(t, proxy.Addr, nil)
	b.Jar.SetCookies(&url.URL{Scheme: "http", Host: "a.test"}, []*http.Cookie{{Name: "cwproxy_sso", Value: storedSession}})
	b.Open("http://a.test/", asScript).Expect(200, "user=alice")
	b.Jar.SetCookies(&url.URL{Scheme: "http", Host: "sso.test"}, []*http.Cookie{{Name: "cwproxy_signin", Value: storedSignIn}})
	b.Open("http://b.test/").Expect(200, "user=alice") // without a prompt

	b.Open("http://b.test/_hexon/logout").Submit().Expect(200, "signed out")
	b.Open("http://a.test/", asScript).Expect(401, "") // the stored session still knows its sign-in
}
