package portal

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/pat"
	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/pages"
)

const (
	maxFormBytes = 16 << 10
	formLifetime = 12 * time.Hour
	day          = 24 * time.Hour
)

func (p *portal) mayHaveTokens(id *exchange.Identity) bool {
	return p.Tokens != nil && id != nil && providerOf(id) == config.InternalProvider
}

func (p *portal) serveTokens(w http.ResponseWriter, r *http.Request, id *exchange.Identity) {
	page := pages.Tokens{Account: p.account(id), Days: strconv.Itoa(int(min(30, max(1, p.Tokens.MaxTTL/day))))}
	status := http.StatusOK
	var err error
	if r.Method == http.MethodPost {
		form := readForm(r)
		switch given := p.formTime(r, form.Get("csrf"), id.User); {
		case time.Since(given) >= formLifetime:
			status, page.Error = http.StatusForbidden, "Nothing was changed, as the form was out of date. Try again."
		case form.Has("revoke"):
			if err = p.Tokens.Revoke(r.Context(), id.User, form.Get("revoke")); err == nil || errors.Is(err, pat.ErrUnknown) {
				http.Redirect(w, r, tokensPath, http.StatusSeeOther)
				return
			}
		default:
			if page.Secret, err = p.create(r.Context(), id.User, form, given); errors.Is(err, pat.ErrInvalid) {
				page.Name, page.Days, page.AllowedIPs = form.Get("name"), form.Get("days"), form.Get("allowed_ips")
				status, page.Error, err = http.StatusBadRequest, err.Error(), nil
			}
		}
	}
	if err == nil {
		page.Tokens, err = p.list(r.Context(), id.User)
	}
	if err != nil && page.Secret == "" { // a secret cannot be shown later
		p.unavailable(w, r, err)
		return
	}
	page.CSRF = p.formToken(id.User)
	pages.Write(w, status, page)
}

// readForm returns a posted form, which is empty if it is too long or cannot be read.
func readForm(r *http.Request) url.Values {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxFormBytes+1))
	if err != nil || len(body) > maxFormBytes {
		return nil
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil
	}
	return form
}

// formToken returns proof that a form was given to a user, and when.
func (p *portal) formToken(user string) string {
	return base64.RawURLEncoding.EncodeToString(p.forms.Seal(nil, time.Now().AppendFormat(nil, time.RFC3339Nano), user))
}

// formTime returns when the portal gave the same user the page that r comes from, or else zero.
func (p *portal) formTime(r *http.Request, token, user string) (given time.Time) {
	sealed, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || new(http.CrossOriginProtection).Check(r) != nil {
		return given
	}
	if text, err := p.forms.Open(sealed, user); err == nil {
		given, _ = time.Parse(time.RFC3339Nano, string(text)) // zero if it fails
	}
	return given
}

// create makes a token, unless the same form has made it already: reloading a page sends it again.
func (p *portal) create(ctx context.Context, user string, form url.Values, given time.Time) (secret string, err error) {
	days, err := strconv.ParseUint(form.Get("days"), 10, 16)
	if err != nil || days == 0 {
		return "", fmt.Errorf("%w: give the days as a whole number, such as 30", pat.ErrInvalid)
	}
	request := pat.Request{User: user, Name: strings.TrimSpace(form.Get("name")), TTL: time.Duration(days) * day}
	for word := range strings.FieldsSeq(strings.ReplaceAll(form.Get("allowed_ips"), ",", " ")) {
		subnet, err := pat.ParseRange(word)
		if err != nil {
			return "", fmt.Errorf("%w: %w", pat.ErrInvalid, err)
		}
		request.AllowedIPs = append(request.AllowedIPs, subnet)
	}
	held, err := p.Tokens.List(ctx, user)
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(held, func(t *pat.Token) bool { return t.Name == request.Name && t.Created.After(given) }) {
		return "", fmt.Errorf("%w: this form has made it already; if you did not copy it, revoke it", pat.ErrInvalid)
	}
	secret, _, err = p.Tokens.Create(ctx, request)
	return secret, err
}

func (p *portal) list(ctx context.Context, user string) ([]pages.Token, error) {
	tokens, err := p.Tokens.List(ctx, user)
	lines := make([]pages.Token, len(tokens))
	for i, t := range tokens {
		subnets := make([]string, len(t.AllowedIPs))
		for j, subnet := range t.AllowedIPs {
			subnets[j] = subnet.String()
		}
		lines[i] = pages.Token{
			ID: t.ID, Name: t.Name, AllowedIPs: strings.Join(subnets, ", "),
			Created: t.Created, Expires: t.Expires, LastUsed: t.LastUsed,
		}
	}
	return lines, err
}
