package config

import (
	"errors"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// MinClusterKey is the fewest characters that a cluster key may have.
const MinClusterKey = 32

// Cluster holds what nodes share.
type Cluster struct {
	// Key is the secret from which all keys are derived: 32 characters or more. Without it, a single
	// node makes one in data_dir.
	Key string `toml:"cluster_key" secret:"true"`
	// Redis makes this a node of a cluster. It is redis://[USER:PASSWORD@]HOST[:PORT][/DB],
	// redis+sentinel://HOST,HOST/MASTER[/DB] or redis+cluster://HOST,HOST; write rediss for TLS.
	Redis string `toml:"redis" secret:"true"`
	// RedisCAFile has the PEM certificates to trust for Redis, in place of the system's.
	RedisCAFile string `toml:"redis_ca_file" kind:"path"`
	// SentinelPassword is that of the Sentinels themselves. The one in the URL is the master's.
	SentinelPassword string `toml:"sentinel_password" secret:"true"`
	// Namespace keeps clusters that share one Redis apart.
	Namespace string `toml:"namespace" default:"default"`
	// OfflineGrace is how long a node that has lost Redis honours the sign-ins and tokens it knows.
	OfflineGrace time.Duration `toml:"offline_grace" default:"10s" min:"2s"`
}

var namespacePattern = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,64}$`)

func (cl *Cluster) check(c *checker) {
	if c.given(&cl.Key) && len(cl.Key) < MinClusterKey {
		c.fail(&cl.Key, "want at least %d characters, such as `openssl rand -hex 32` prints", MinClusterKey)
	}
	if !c.given(&cl.Redis) {
		for _, field := range []any{&cl.RedisCAFile, &cl.SentinelPassword, &cl.Namespace, &cl.OfflineGrace} {
			if c.given(field) {
				c.fail(field, "has no effect without redis")
			}
		}
		return
	}
	switch u, err := ParseRedisURL(cl.Redis); {
	case err != nil:
		c.fail(&cl.Redis, "%v", err)
	case cl.RedisCAFile != "" && !u.TLS:
		c.fail(&cl.RedisCAFile, "has no effect without TLS; begin the URL with rediss")
	case cl.SentinelPassword != "" && u.Mode != RedisSentinel:
		c.fail(&cl.SentinelPassword, "has no effect without a redis+sentinel URL")
	}
	if !c.given(&cl.Key) {
		c.fail(&cl.Redis, "needs cluster_key, the same on every node, such as `openssl rand -hex 32` prints")
	}
	if !namespacePattern.MatchString(cl.Namespace) {
		c.fail(&cl.Namespace, "want 1 to 64 letters, digits, dots, hyphens or underscores")
	}
}

// A RedisMode is a way to run Redis.
type RedisMode string

// The modes, as they follow the plus in a URL's scheme.
const (
	RedisSingle   RedisMode = ""
	RedisSentinel RedisMode = "sentinel"
	RedisCluster  RedisMode = "cluster"
)

// A RedisURL says how to reach Redis.
type RedisURL struct {
	Mode           RedisMode
	TLS            bool
	User, Password string
	Addrs          []string
	Master         string // its name among the Sentinels
	DB             int
}

var redisURLPattern = regexp.MustCompile(`^redis(s?)(?:\+(sentinel|cluster))?://(?:(.*)@)?([^/?#@]+)(?:/([^?#]*))?$`)

// ParseRedisURL reads the value of [Cluster.Redis]. Its errors quote nothing, for the password's sake.
func ParseRedisURL(text string) (u RedisURL, err error) {
	m := redisURLPattern.FindStringSubmatch(text)
	if m == nil {
		return u, errors.New("want redis://HOST:PORT, redis+sentinel://HOST,HOST/MASTER or " +
			"redis+cluster://HOST,HOST, with rediss for TLS, and no query")
	}
	u.TLS, u.Mode = m[1] != "", RedisMode(m[2])
	user, password, both := strings.Cut(m[3], ":")
	if !both {
		user, password = "", user // as redis-cli reads it
	}
	if u.User, err = url.PathUnescape(user); err == nil {
		u.Password, err = url.PathUnescape(password)
	}
	if err != nil {
		return u, errors.New("write a % in the user or password as %25")
	}
	if err := u.setAddrs(m[4]); err != nil {
		return u, err
	}
	err = u.setPath(m[5])
	return u, err
}

func (u *RedisURL) setAddrs(list string) error {
	usual := "6379"
	if u.Mode == RedisSentinel {
		usual = "26379"
	}
	for addr := range strings.SplitSeq(list, ",") {
		if !strings.Contains(addr, ":") || strings.HasSuffix(addr, "]") {
			addr += ":" + usual
		}
		host, port, _ := net.SplitHostPort(addr)
		if n, err := strconv.ParseUint(port, 10, 16); host == "" || n == 0 || err != nil {
			return errors.New("want each server as HOST or HOST:PORT, with a port from 1 to 65535")
		}
		u.Addrs = append(u.Addrs, addr)
	}
	if u.Mode == RedisSingle && len(u.Addrs) > 1 {
		return errors.New("several servers need redis+sentinel:// or redis+cluster://")
	}
	return nil
}

func (u *RedisURL) setPath(path string) error {
	if u.Mode == RedisSentinel {
		if u.Master, path, _ = strings.Cut(path, "/"); u.Master == "" {
			return errors.New("name the master after the Sentinels: redis+sentinel://HOST,HOST/MASTER")
		}
	}
	if path == "" {
		return nil
	}
	db, err := strconv.ParseUint(path, 10, 16)
	if err != nil || db != 0 && u.Mode == RedisCluster {
		return errors.New("want a database number as the path; Redis Cluster has only 0")
	}
	u.DB = int(db)
	return nil
}
