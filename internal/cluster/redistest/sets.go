package redistest

import (
	"fmt"
	"strings"
	"testing"
)

// A SentinelSet is a master, its replica, and a Sentinel that promotes the replica when the master
// has been silent for half a second.
type SentinelSet struct {
	URL                       string
	Master, Replica, Sentinel *Server
}

// StartSentinel runs a set, and waits until it could fail over.
func StartSentinel(tb testing.TB) *SentinelSet {
	tb.Helper()
	master := Start(tb)
	at := strings.Replace(master.Addr, ":", " ", 1)
	replica := Start(tb, "replicaof "+at)
	master.await("get its replica", func() bool { return master.says("state=online", "INFO", "replication") })
	sentinel := start(tb, []string{
		"sentinel monitor main " + at + " 1",
		"sentinel down-after-milliseconds main 500",
		"sentinel failover-timeout main 2000",
	}, "--sentinel")
	sentinel.await("find the replica", func() bool {
		return sentinel.says("master-link-status ok", "SENTINEL", "REPLICAS", "main")
	})
	sentinel.URL = "redis+sentinel://" + sentinel.Addr + "/main"
	return &SentinelSet{sentinel.URL, master, replica, sentinel}
}

// StartCluster runs a Redis Cluster of two masters. The URL of each names that one alone.
func StartCluster(tb testing.TB) []*Server {
	tb.Helper()
	const half = 8192
	var servers []*Server
	for i := range 2 {
		bus := FreePort(tb)
		s := Start(tb, "cluster-enabled yes", "cluster-port "+bus)
		s.URL = "redis+cluster://" + s.Addr
		s.Do("CLUSTER", "ADDSLOTSRANGE", i*half, (i+1)*half-1)
		host, port, _ := strings.Cut(s.Addr, ":")
		for _, earlier := range servers {
			earlier.Do("CLUSTER", "MEET", host, port, bus)
		}
		servers = append(servers, s)
	}
	for _, s := range servers {
		s.await("form a cluster", func() bool { return s.says("cluster_state:ok", "CLUSTER", "INFO") })
	}
	return servers
}

func (s *Server) says(text string, command ...any) bool {
	return strings.Contains(fmt.Sprint(s.Do(command...)), text)
}
