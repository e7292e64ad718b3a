package mask

import (
	"encoding/json"
	"encoding/xml"
	"net/url"
	"strings"
	"testing"
)

var secrets = New([]string{"password", "Access_Token", "비밀"})

// check compares mask's results with the wanted ones, in which * stands for the mask.
func check(t *testing.T, mask func(string) string, cases map[string]string) {
	t.Helper()
	for in, want := range cases {
		if got := strings.ReplaceAll(mask(in), Hidden, "*"); got != want {
			t.Errorf("%q became\n%q, want\n%q", in, got, want)
		}
	}
}

func TestTextIsMaskedInEverySyntax(t *testing.T) {
	const part = "--b\r\nContent-Disposition: form-data; name="
	check(t, secrets.Text, map[string]string{
		`{"password":"a\"b\\","n":1}`:            `{"password":"*","n":1}`,
		`{"PASS\u0057ORD" : 12, "n":1`:           `{"PASS\u0057ORD" : "*", "n":1`,
		`{"password":{"a":["}",1]},"n":1`:        `{"password":"*","n":1`,
		`{"password":"cut sho`:                   `{"password":"*`,
		`{'비밀': 'x'}`:                            `{'비밀': '*'}`,
		`{"p":"{\"password\":\"a\\\"b\",\"n\":1`: `{"p":"{\"password\":\"*\",\"n\":1`,
		`"/?a=1\u0026password=x`:                 `"/?a=1\u0026password=*`,
		"a=1&pass%77ord=[x]y&b=2":                "a=1&pass%77ord=*&b=2",
		"Authorization: Bearer x\r\nA: b":        "Authorization: *\r\nA: b",
		`<a n:password = 'x' b="c"/>`:            `<a n:password = '*' b="c"/>`,
		`<a password="x\" access-token="y"/>`:    `<a password="*"*"/>`,
		`<n:password t=">">x</n:password><b/>`:   `<n:password>*</n:password><b/>`,
		`<password v="x"/><b/>`:                  `<password/><b/>`,
		`<password>cut sho`:                      `<password>*`,
		`<a>{&quot;password&quot;:1}</a>`:        `<a>{"password":"*"}</a>`,
		`<a>&lt;</a><password>x</password>`:      `<a>&lt;</a><password>*</password>`,
		`{"passwords":1,"a":"password"}`:         `{"passwords":1,"a":"password"}`,

		`<password><![CDATA[</password>]]><password/><i>x</i></password>`: `<password>*</password>`,

		part + "\"password\"\r\nA: b\r\n\r\nx\r\n--y\r\n--b--": part + "\"password\"\r\nA: b\r\n\r\n*\r\n--b--",
		part + "u[password]\r\n\r\ncut sho":                    part + "u[password]\r\n\r\n*",
		part + "\"user\"\r\n\r\nx\r\n--b--":                    part + "\"user\"\r\n\r\nx\r\n--b--",
	})
}

func TestURLsAreMasked(t *testing.T) {
	check(t, secrets.URL, map[string]string{
		"/a?b=1&%70assword=x&c=%zz":       "/a?b=1&%70assword=*&c=%zz",
		"/a?user%5Bpassword%5D=x&a":       "/a?user%5Bpassword%5D=*&a",
		"/a?x_api_key=x#access_token=y&z": "/a?x_api_key=*#access_token=*&z",
		"/a?b=1;password=x&c=2":           "/a?b=*&c=2",
		"/a#/b?password=x":                "/a#/b?password=*",
		"/a?next=%2F%3Fpassword%3Dx&c=2":  "/a?next=*&c=2",
		`/a?{"a":"=","password":"x&y"}`:   "/a?*",
		"/password=1?a=password":          "/password=1?a=password",
	})
}

func TestOverlappingSecretsMaskTheRest(t *testing.T) {
	in := "a&" + strings.Repeat("password=[", 1000) + strings.Repeat("]", 1000) + "&b=1"
	check(t, secrets.Text, map[string]string{in: "a&password=*"})
}

// Whatever surrounds a secret, and wherever the text is cut, the secret does not show.
func FuzzSecretsNeverShow(f *testing.F) {
	f.Add("plain", "", uint8(0))
	f.Add(`"password":"`, `\"]}</password>&`, uint8(3))
	f.Add("<password a='", "\r\n", uint8(9))
	f.Fuzz(func(t *testing.T, other, prefix string, cut uint8) {
		const marker = "Zq9"
		if strings.Contains(other+prefix, "Z") || strings.ContainsAny(other+prefix, "#") {
			return // it could spell the marker itself
		}
		secret := prefix + marker
		asJSON, _ := json.Marshal(map[string]any{"a": other, "password": []string{secret}})
		nested, _ := json.Marshal(map[string]string{"a": other, "b": string(asJSON)})
		asXML, _ := xml.Marshal(struct {
			XMLName  struct{} `xml:"r"`
			A        string   `xml:"a,attr"`
			Attr     string   `xml:"password,attr"`
			Password string   `xml:"password"`
		}{A: other, Attr: secret, Password: secret})
		form := url.Values{"a": {other}, "password": {secret}}.Encode()
		for _, text := range []string{string(asJSON), string(nested), string(asXML), form} {
			text = text[:max(0, len(text)-int(cut))]
			if got := secrets.Text(text); strings.Contains(got, marker) {
				t.Fatalf("%s became %s", text, got)
			}
		}
		if got := secrets.Query(form); strings.Contains(got, marker) {
			t.Fatalf("%s became %s", form, got)
		}
		secrets.URL(secrets.Text(other)) // must not panic
	})
}
