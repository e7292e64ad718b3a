package discovery

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/awsutils/cwproxy/internal/config"
)

const (
	maxCatalogBytes = 64 << 20
	maxReasonBytes  = 200
)

// Consul returns the source of a service's passing instances.
func Consul(s *config.Consul) Source {
	query := url.Values{"passing": {"true"}}
	if s.Tag != "" {
		query.Set("tag", s.Tag)
	}
	if s.Datacenter != "" {
		query.Set("dc", s.Datacenter)
	}
	endpoint := s.URL.JoinPath("v1/health/service", url.PathEscape(s.Service))
	endpoint.RawQuery = query.Encode()
	find := func(ctx context.Context) ([]Target, error) {
		targets, err := askConsul(ctx, endpoint.String(), s)
		if err != nil {
			return nil, fmt.Errorf("ask Consul at %s: %w", s.URL.Host, err)
		}
		return targets, nil
	}
	identity := s.Scheme + " " + endpoint.RequestURI()
	return Source{Kind: "Consul", Name: s.Service, Identity: identity, Interval: s.Interval, Find: find}
}

func askConsul(ctx context.Context, endpoint string, s *config.Consul) ([]Target, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, endpoint, nil)
	if err != nil {
		return nil, err
	}
	if s.Token != "" {
		req.Header.Set("X-Consul-Token", s.Token)
	}
	// A bare transport follows no redirect and uses no proxy, so the token goes nowhere else.
	res, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(res.Body, maxReasonBytes))
		return nil, fmt.Errorf("%s: %s", res.Status, strings.TrimSpace(string(reason)))
	}
	targets, err := readInstances(io.LimitReader(res.Body, maxCatalogBytes), s.Scheme)
	if err == nil && len(targets) == 0 && res.Header.Get("X-Consul-Results-Filtered-By-Acls") == "true" {
		err = fmt.Errorf("the token may not read the service %q and its nodes", s.Service)
	}
	return targets, err
}

// readInstances leaves out those that cannot be connected to, such as one registered with no port.
func readInstances(body io.Reader, scheme string) ([]Target, error) {
	var entries []struct {
		Node    struct{ Address string }
		Service struct {
			Address string
			Port    int
			Weights struct{ Passing int }
		}
	}
	if err := json.NewDecoder(body).Decode(&entries); err != nil {
		return nil, fmt.Errorf("the answer is not a list of instances: %w", err)
	}
	var targets []Target
	for _, e := range entries {
		host, port := cmp.Or(e.Service.Address, e.Node.Address), e.Service.Port
		address := net.JoinHostPort(host, strconv.Itoa(port))
		u, err := url.Parse("//" + address)
		if err != nil || u.Host != address || host == "" || port < 1 || port > math.MaxUint16 {
			continue
		}
		weight := min(max(e.Service.Weights.Passing, 1), math.MaxUint16)
		targets = append(targets, Target{Scheme: scheme, Host: address, Address: address, Weight: weight})
	}
	return targets, nil
}
