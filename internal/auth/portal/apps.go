package portal

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/pages"
	"github.com/awsutils/cwproxy/internal/route"
)

// An app is a route that the portal may list.
type app struct {
	pages.App
	route *config.Route
}

// listApps returns the routes that a link can lead to, in the order in which they are shown.
func listApps(cfg *config.Config) (apps []app) {
	origin, _ := url.Parse(cfg.Origin()) // made of checked parts
	for i := range cfg.Proxy.Routes {
		r := &cfg.Proxy.Routes[i]
		if !cfg.Proxy.Enabled || !r.Display || r.APIAuth != nil || strings.Contains(r.Host, "*") {
			continue
		}
		link := url.URL{Path: route.Prefix(r.Match)}
		address := cmp.Or(strings.TrimSuffix(r.Host+link.Path, "/"), "/")
		if r.Host != "" {
			link.Scheme, link.Host = origin.Scheme, r.Host
			if link.Port() == "" && origin.Port() != "" {
				link.Host = net.JoinHostPort(link.Hostname(), origin.Port())
			}
		}
		apps = append(apps, app{route: r, App: pages.App{
			Name: r.Name, URL: link.String(), Address: address, Tags: r.Tags,
			Public: !r.Auth && !r.MTLS && len(r.AllowedSubnets) == 0,
		}})
	}
	slices.SortStableFunc(apps, func(a, b app) int {
		return cmp.Or(alphabetical(a.route.Folder, b.route.Folder), alphabetical(a.Name, b.Name))
	})
	return apps
}

func alphabetical(a, b string) int {
	return cmp.Or(cmp.Compare(strings.ToLower(a), strings.ToLower(b)), cmp.Compare(a, b))
}

// mayOpen reports whether a route would let the visitor in. It decides only what is listed.
func mayOpen(r *config.Route, id *exchange.Identity, client netip.Addr) bool {
	holdsClient := func(subnet netip.Prefix) bool { return subnet.Contains(client) }
	switch {
	case len(r.AllowedSubnets) > 0 && !slices.ContainsFunc(r.AllowedSubnets, holdsClient):
		return false
	case !r.Auth, slices.ContainsFunc(r.BypassAuthCIDRs, holdsClient):
		return true
	}
	return id != nil && slices.Contains(r.Providers(), providerOf(id)) &&
		(len(r.Groups) == 0 || id.InAny(r.Groups))
}

func (p *portal) appsPage(r *http.Request, id *exchange.Identity) pages.Portal {
	page := pages.Portal{Account: p.account(id)}
	listed := map[[2]string]bool{} // an app that is made of several routes is listed once
	for _, a := range p.apps {
		key := [2]string{a.Name, a.route.Host}
		if listed[key] || !mayOpen(a.route, id, exchange.Of(r).Client) {
			continue
		}
		listed[key] = true
		if n := len(page.Folders); n == 0 || page.Folders[n-1].Name != a.route.Folder {
			page.Folders = append(page.Folders, pages.Folder{Name: a.route.Folder})
		}
		folder := &page.Folders[len(page.Folders)-1]
		folder.Apps = append(folder.Apps, a.App)
		page.Tags = append(page.Tags, a.Tags...)
	}
	slices.SortFunc(page.Tags, alphabetical)
	page.Tags = slices.Compact(page.Tags)
	return page
}
