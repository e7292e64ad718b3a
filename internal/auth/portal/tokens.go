package portal

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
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
	page := pages.Tokens{Account: p.account(id), CSRF: p.formToken(id.User), Days: strconv.Itoa(int(min(30, max(1, p.Tokens.MaxTTL/day))))}
	status := http.StatusOK
	var err error
	if r.Method == http.MethodPost {
		switch form := readForm(r); {
		case !p.isOwnForm(r, form.Get("csrf"), id.User):
			status, page.Error = http.StatusForbidden, "Nothing was changed, as the form was out of date. Try again."
		case form.Has("revoke"):
			if err = p.Tokens.Revoke(r.Context(), id.User, form.Get("revoke")); err == nil || errors.Is(err, pat.ErrUnknown) {
				http.Redirect(w, r, tokensPath, http.StatusSeeOther)
				return
			}
		default:
			if page.Secret, err = p.create(r.Context(), id.User, form); errors.Is(err, pat.ErrInvalid) {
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
	return base64.RawURLEncoding.EncodeToString(p.forms.Seal(nil, time.Now().AppendFormat(nil, time.RFC3339), user))
}

// isOwnForm reports whether r comes from a page that the portal lately gave to the same user.
func (p *portal) isOwnForm(r *http.Request, token, user string) bool {
	sealed, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || new(http.CrossOriginProtection).Check(r) != nil {
		return false
	}
	text, err := p.forms.Open(sealed, user)
	if err != nil {
		return false
	}
	given, err := time.Parse(time.RFC3339, string(text))
	return err == nil && time.Since(given) < formLifetime
}

func (p *portal) create(ctx context.Context, user string, form url.Values) (secret string, err error) {
	days, err := strconv.ParseUint(form.Get("days"), 10, 16)
	if err != nil || days == 0 {
		return "", fmt.Errorf("%w: give the days as a whole number, such as 30", pat.ErrInvalid)
	}
	request := pat.Request{User: user, Name: strings.TrimSpace(form.Get("name")), TTL: time.Duration(days) * day}
	for word := range strings.FieldsSeq(strings.ReplaceAll(form.Get("allowed_ips"), ",", " ")) {
		subnet, err := netip.ParsePrefix(word)
		if addr, notOne := netip.ParseAddr(word); notOne == nil {
			subnet, err = addr.Prefix(addr.BitLen())
		}
		if err != nil {
			return "", fmt.Errorf("%w: %q is not an address or a subnet, such as 10.0.0.0/8", pat.ErrInvalid, word)
		}
		request.AllowedIPs = append(request.AllowedIPs, subnet)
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
