package pages

import (
	"strings"
	"time"
	"unicode"
)

// Account is the bar at the top of the portal's pages.
type Account struct {
	// User is empty where nobody can sign in.
	User string
	// TokensURL and SignOutURL are offered if they are set.
	AppsURL, TokensURL, SignOutURL string
}

// Portal lists apps.
type Portal struct {
	Account Account
	Folders []Folder
	Tags    []string
}

// A Folder is a group of apps. Its Name may be empty.
type Folder struct {
	Name string
	Apps []App
}

// An App is an entry in the portal. Address is its URL as people would say it.
type App struct {
	Name, URL, Address string
	Tags               []string
	Public             bool
}

// Initial returns the letter on the app's tile.
func (a App) Initial() string {
	for _, c := range a.Name {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return strings.ToUpper(string(c))
		}
	}
	return "/"
}

// Tint returns which of the stylesheet's six tints the app's tile has.
func (a App) Tint() (tint int) {
	for _, c := range a.Name {
		tint = (tint*31 + int(c)) % 1009
	}
	return tint % 6
}

// Tokens lists a user's personal access tokens. It posts csrf to Account.TokensURL, with either
// name, days and allowed_ips, or revoke.
type Tokens struct {
	Account     Account
	CSRF, Error string
	// Secret is that of a token which has just been made.
	Secret string
	// Name, Days and AllowedIPs fill in the form.
	Name, Days, AllowedIPs string
	Tokens                 []Token
}

// A Token is a line of [Tokens]. LastUsed is zero for never.
type Token struct {
	ID, Name, AllowedIPs       string
	Created, Expires, LastUsed time.Time
}

func (Portal) layout() layout { return layout{template: "portal", script: searchScript} }
func (Tokens) layout() layout { return layout{template: "tokens"} }
