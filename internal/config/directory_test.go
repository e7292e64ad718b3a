package config

import "testing"

func FuzzParseTOTPSecret(f *testing.F) {
	for _, seed := range []string{"", "jbsw y3dp ehpk 3pxp", "JBSWY3DPEHPK3PXPJB======", "1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if secret, err := ParseTOTPSecret(text); err == nil {
			if again, _ := ParseTOTPSecret(secret); again != secret || len(secret) < 16 {
				t.Errorf("%q gives %q, and then %q", text, secret, again)
			}
		}
	})
}

func TestDirectoryUserCannotHaveAnOutsideUsersName(t *testing.T) {
	wantProblem(t, "[[directory.user]]\nusername = 'corp:alice'\n", `without "|" or ":"`)
}
