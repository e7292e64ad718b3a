package pages

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func TestPagesShowTextAsTextUnderAStrictPolicy(t *testing.T) {
	const text, link = `"><b>x`, "javascript:x"
	hidden := map[string]string{text: text}
	account := Account{User: text, AppsURL: link, TokensURL: link}
	inline := regexp.MustCompile(`(?s)<(?:style|script)>(.*?)</(?:style|script)>`)
	for _, page := range []Page{
		SignIn{Action: link, CSRF: text, User: text, Error: text, App: text, CertificateURL: link, Hidden: hidden},
		SecondFactor{Action: link, CSRF: text, Error: text, Hidden: hidden},
		Chooser{App: text, Providers: []Link{{text, link}}},
		SignOut{Action: link, CSRF: text, User: text},
		Challenge{Cookie: text, Prefix: text, Seed: text},
		Message{Title: text, Text: text, Link: Link{text, link}},
		Portal{account, []Folder{{text, []App{{text, link, text, []string{text}, true}}}}, []string{text}},
		Tokens{Account: account, Secret: text, Name: text, Tokens: []Token{{ID: text, Name: text}}},
	} {
		w := httptest.NewRecorder()
		Write(w, http.StatusTeapot, page)
		body, policy := w.Body.String(), w.Header().Get("Content-Security-Policy")
		if w.Code != http.StatusTeapot || !strings.Contains(body, "&lt;b&gt;x") ||
			strings.Contains(body, "<b>") || strings.Contains(body, link) {
			t.Errorf("%T: %d\n%s", page, w.Code, body)
		}
		for _, element := range inline.FindAllStringSubmatch(body, -1) {
			if !strings.Contains(policy, hashSource(element[1])) {
				t.Errorf("%T: %s does not admit %.40s", page, policy, element[0])
			}
		}
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") ||
			w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%T: %v", page, w.Header())
		}
	}
}
