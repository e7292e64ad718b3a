// Package awsmeta finds out where on AWS the proxy runs: on EC2, in ECS or in EKS. It asks a
// metadata service only when variables or files show that there is one, so off AWS it sends nothing.
package awsmeta

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"
)

const retryPause = 200 * time.Millisecond

// Meta is what was detected. A part that was not is zero.
type Meta struct {
	EC2 EC2 `json:"ec2,omitzero"`
	ECS ECS `json:"ecs,omitzero"`
	EKS EKS `json:"eks,omitzero"`
}

// JSON returns the value of an entry's aws_meta, or "" if nothing was detected.
func (m *Meta) JSON() string {
	if *m == (Meta{}) {
		return ""
	}
	text, _ := json.Marshal(m) //nolint:errchkjson // strings always encode
	return string(text)
}

// Region returns the region, or "" if nothing shows it.
func (m *Meta) Region() string { return cmp.Or(m.EC2.Region, m.ECS.region(), m.EKS.region) }

// AppName returns the name of the EKS deployment or the ECS task family, or "".
func (m *Meta) AppName() string { return cmp.Or(m.EKS.DeploymentName, m.ECS.TaskFamily) }

// A Host is the machine or container that is examined.
type Host struct {
	Name   string
	Getenv func(string) string
	// Files is its root directory.
	Files fs.FS
	// Vendor is its firmware's vendor, on a system that has no file for that.
	Vendor string
}

// ThisHost returns the host of this process.
func ThisHost() Host {
	name, _ := os.Hostname() // a host without a name still gets a proxy
	return Host{Name: name, Getenv: os.Getenv, Files: os.DirFS("/"), Vendor: firmwareVendor()}
}

// Local returns what variables and files tell, and whether [Host.Detect] could add to it.
func (h Host) Local() (m Meta, more bool) {
	return Meta{EKS: h.eks()}, h.hasIMDS() || h.ecsEndpoint() != ""
}

// Detect also asks the host's metadata services, until they answer or ctx ends. With an error it
// still returns all that it found.
func (h Host) Detect(ctx context.Context) (Meta, error) {
	m, _ := h.Local()
	client := &http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true}, // never through HTTP_PROXY
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	var asking sync.WaitGroup
	var ec2Err, ecsErr error
	if h.hasIMDS() {
		asking.Go(func() { ec2Err = persist(ctx, func() error { return h.askIMDS(ctx, client, &m.EC2) }) })
	}
	if h.ecsEndpoint() != "" {
		asking.Go(func() { ecsErr = persist(ctx, func() error { return h.askECS(ctx, client, &m.ECS) }) })
	}
	asking.Wait()
	return m, errors.Join(ec2Err, ecsErr)
}

// persist tries three times, since a service may not be ready in a task's first moments.
func persist(ctx context.Context, ask func() error) error {
	err := ask()
	for tries := 1; err != nil && tries < 3; tries++ {
		select {
		case <-ctx.Done():
			return err
		case <-time.After(retryPause):
			err = ask()
		}
	}
	return err
}

// env returns the first of the named variables that is set.
func (h Host) env(names ...string) string {
	for _, name := range names {
		if value := strings.TrimSpace(h.Getenv(name)); value != "" {
			return value
		}
	}
	return ""
}

// file returns a file's text, or "" if it cannot be read.
func (h Host) file(name string) string {
	data, _ := fs.ReadFile(h.Files, name)
	return strings.TrimSpace(string(data))
}
