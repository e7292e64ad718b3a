package redisstore_test

import (
	"errors"
	"testing"
	"time"

	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/cluster"
	"github.com/awsutils/cwproxy/internal/cluster/redistest"
	"github.com/awsutils/cwproxy/internal/leaktest"
	"github.com/awsutils/cwproxy/internal/store"
	"github.com/awsutils/cwproxy/internal/store/redisstore"
	"github.com/awsutils/cwproxy/internal/store/storetest"
)

func TestMain(m *testing.M) { leaktest.Main(m) }

func TestOnOneServer(t *testing.T) {
	t.Parallel()
	storetest.Run(t, func(t *testing.T) store.Store { return redisstore.New(redistest.Start(t).Join()) })
}

func TestOnRedisCluster(t *testing.T) {
	t.Parallel()
	servers := redistest.StartCluster(t)
	node := servers[0].Join()
	storetest.Run(t, func(t *testing.T) store.Store {
		s := redisstore.New(node)
		t.Cleanup(func() {
			for _, bucket := range []string{"a", "ab", "b"} {
				for _, server := range servers {
					for _, key := range server.Do("KEYS", node.Key("store", bucket, "*")).([]any) {
						server.Do("DEL", key)
					}
				}
			}
		})
		return s
	})
}

func TestCopiesFollowOtherNodesAndLapseWithoutRedis(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	open := func(n *cluster.Node) *store.Table[string] {
		return store.NewTable(redisstore.New(n), keys.New(redistest.Key), "t", func(*string) time.Time {
			return time.Now().Add(time.Hour)
		})
	}
	node := server.Join()
	here, there := open(node), open(server.Join())
	await := func(want string, wantErr error) {
		t.Helper()
		for end := time.Now().Add(20 * time.Second); ; time.Sleep(5 * time.Millisecond) {
			got, err := here.Get(t.Context(), "k")
			if errors.Is(err, wantErr) && (err != nil || *got == want) {
				return
			} else if time.Now().After(end) {
				t.Fatalf("got %v, %v; want %q, %v", got, err, want, wantErr)
			}
		}
	}
	for _, value := range []string{"one", "two"} {
		if err := there.Put(t.Context(), "k", &value); err != nil {
			t.Fatal(err)
		}
		await(value, nil)
	}
	if ttl := server.Do("TTL", node.Key("store", "t", "k")).(int64); ttl < 3000 || ttl > 3600 {
		t.Errorf("Redis keeps it for %d s, want an hour", ttl)
	}
	server.Freeze()
	await("", cluster.ErrOffline)
	server.Restart()
	await("", store.ErrNotFound)
}
