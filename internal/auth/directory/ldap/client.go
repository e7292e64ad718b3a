// Package ldap finds users and their groups on an LDAP server, and checks passwords there.
package ldap

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"sync"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/awsutils/cwproxy/internal/config"
)

const maxConnections = 16

// defaultDisabled matches an administrator's lock in OpenLDAP, 389 Directory Server and Active
// Directory. It leaves out locks for failed passwords, which any stranger can bring about.
const defaultDisabled = "(|(pwdAccountLockedTime=000001010000Z)(nsAccountLock=TRUE)" +
	"(userAccountControl:1.2.840.113556.1.4.803:=2))"

const defaultGroups = "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)" +
	"(objectClass=posixGroup)(objectClass=group))"

// A Client talks to one server. It is safe for concurrent use.
type Client struct {
	settings config.LDAP
	addr     string
	ldaps    bool
	tls      *tls.Config
	busy     chan struct{} // a place for each connection in use

	mu     sync.Mutex
	idle   []*conn // bound as the service account
	closed bool
}

type conn struct {
	*goldap.Conn
	socket net.Conn
}

// New returns a client, which has no connection yet. caPEM is the content of the settings' CAFile.
func New(s config.LDAP, caPEM []byte) (*Client, error) {
	s.GroupBaseDN = cmp.Or(s.GroupBaseDN, s.BaseDN)
	s.GroupFilter = cmp.Or(s.GroupFilter, defaultGroups)
	s.DisabledFilter = cmp.Or(s.DisabledFilter, defaultDisabled)
	u, err := url.Parse(s.URL)
	if err = errors.Join(err, checkSyntax(s)); err != nil {
		return nil, err
	}
	c := &Client{
		settings: s, ldaps: u.Scheme == "ldaps", busy: make(chan struct{}, maxConnections),
		tls: &tls.Config{ServerName: u.Hostname(), MinVersion: tls.VersionTLS12},
	}
	port := goldap.DefaultLdapPort
	if c.ldaps {
		port = goldap.DefaultLdapsPort
	}
	c.addr = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port))
	if s.CAFile != "" {
		if c.tls.RootCAs = x509.NewCertPool(); !c.tls.RootCAs.AppendCertsFromPEM(caPEM) {
			return nil, fmt.Errorf("ca_file: %s holds no PEM certificate", s.CAFile)
		}
	}
	return c, nil
}

func checkSyntax(s config.LDAP) error {
	for _, filter := range []string{s.UserFilter, s.GroupFilter, s.DisabledFilter} {
		if _, err := goldap.CompileFilter(filter); err != nil {
			return fmt.Errorf("%q is no filter like (objectClass=person): %w", filter, err)
		}
	}
	for _, dn := range []string{s.BaseDN, s.GroupBaseDN} {
		if _, err := goldap.ParseDN(dn); err != nil {
			return fmt.Errorf("%q is no DN like dc=example,dc=com: %w", dn, err)
		}
	}
	return nil
}

// CheckPassword reports whether the server lets an entry bind with a password.
func (c *Client) CheckPassword(ctx context.Context, dn, password string) (right bool, err error) {
	if dn == "" || password == "" {
		return false, nil // a server may take that for an anonymous bind, and agree
	}
	err = c.bounded(ctx, func(ctx context.Context) error {
		cn, err := c.dial(ctx)
		if err != nil {
			return err
		}
		defer cn.close()
		err = cn.within(ctx, func() error { return cn.Bind(dn, password) })
		right = err == nil
		if goldap.IsErrorAnyOf(err, goldap.LDAPResultInvalidCredentials, goldap.LDAPResultConstraintViolation,
			goldap.LDAPResultInappropriateAuthentication, goldap.LDAPResultUnwillingToPerform) {
			return nil
		}
		return err
	})
	return right, err
}

// bounded runs work within the timeout, once there is room for its connection.
func (c *Client) bounded(ctx context.Context, work func(context.Context) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, c.settings.Timeout)
	defer cancel()
	select {
	case c.busy <- struct{}{}:
		defer func() { <-c.busy }()
		err = work(ctx)
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.settings.URL, err)
	}
	return nil
}

// asService runs searches on a connection of the service account. They may run twice, since the
// server may have dropped an idle connection.
func (c *Client) asService(ctx context.Context, search func(*conn) error) error {
	run := func(ctx context.Context, cn *conn) error {
		err := cn.within(ctx, func() error { return search(cn) })
		c.release(cn, isAnswer(err))
		return err
	}
	return c.bounded(ctx, func(ctx context.Context) error {
		if cn := c.takeIdle(); cn != nil {
			// Half the time is kept back, as a firewall drops a connection without a word.
			first, cancel := context.WithTimeout(ctx, c.settings.Timeout/2)
			defer cancel()
			if err := run(first, cn); isAnswer(err) {
				return err
			}
		}
		cn, err := c.dial(ctx)
		if err != nil {
			return err
		}
		if s := &c.settings; s.BindDN != "" {
			if err := cn.within(ctx, func() error { return cn.Bind(s.BindDN, s.BindPassword) }); err != nil {
				cn.close()
				return fmt.Errorf("bind as bind_dn: %w", err)
			}
		}
		return run(ctx, cn)
	})
}

func isAnswer(err error) bool {
	return err == nil || errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnfit)
}

func (c *Client) dial(ctx context.Context) (*conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", c.addr)
	if err != nil {
		return nil, err
	}
	stream := socket
	if c.ldaps {
		secure := tls.Client(socket, c.tls)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = socket.Close()
			return nil, err
		}
		stream = secure
	}
	cn := &conn{goldap.NewConn(stream, c.ldaps), socket}
	cn.SetTimeout(c.settings.Timeout)
	cn.Start()
	if !c.ldaps && c.settings.StartTLS {
		if err := cn.within(ctx, func() error { return cn.StartTLS(c.tls) }); err != nil {
			cn.close()
			return nil, fmt.Errorf("StartTLS: %w", err)
		}
	}
	return cn, nil
}

// within runs work, and breaks the connection if the context ends first.
func (cn *conn) within(ctx context.Context, work func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = cn.socket.Close() })
	err := work()
	if !stop() {
		return ctx.Err()
	}
	return err
}

func (cn *conn) close() { _ = cn.Close() }

func (c *Client) takeIdle() *conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle) == 0 {
		return nil
	}
	cn := c.idle[len(c.idle)-1]
	c.idle = c.idle[:len(c.idle)-1]
	return cn
}

func (c *Client) release(cn *conn, sound bool) {
	c.mu.Lock()
	keep := sound && !c.closed && len(c.idle) < maxConnections
	if keep {
		c.idle = append(c.idle, cn)
	}
	c.mu.Unlock()
	if !keep {
		cn.close()
	}
}

// Close closes the idle connections, and keeps no more.
func (c *Client) Close() {
	c.mu.Lock()
	idle := c.idle
	c.idle, c.closed = nil, true
	c.mu.Unlock()
	for _, cn := range idle {
		cn.close()
	}
}
