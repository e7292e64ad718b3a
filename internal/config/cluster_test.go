package config

import (
	"reflect"
	"strings"
	"testing"
)

func TestRedisURLs(t *testing.T) {
	for text, want := range map[string]RedisURL{
		"redis://r":                   {Addrs: []string{"r:6379"}},
		"redis://secret@r/":           {Addrs: []string{"r:6379"}, Password: "secret"},
		"rediss://u:p%2F@ss@[::1]/3":  {TLS: true, User: "u", Password: "p/@ss", Addrs: []string{"[::1]:6379"}, DB: 3},
		"redis+sentinel://a,b:1/m/2":  {Mode: RedisSentinel, Addrs: []string{"a:26379", "b:1"}, Master: "m", DB: 2},
		"rediss+cluster://:p@a:1,b:2": {Mode: RedisCluster, TLS: true, Password: "p", Addrs: []string{"a:1", "b:2"}},
	} {
		if got, err := ParseRedisURL(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s = %+v, %v; want %+v", text, got, err, want)
		}
	}
}

func TestBadRedisURLsAreRefusedWithoutThePassword(t *testing.T) {
	for _, text := range []string{
		"http://:hunter2@r", "redis://:hunter2@", "redis://:hunter2@a,b", "redis://:hunter2%@r", "redis://u:hunter2",
		"redis://:hunter2@r/x", "redis://:hunter2@r?db=1", "redis+sentinel://:hunter2@a", "redis+cluster://:hunter2@a/1",
	} {
		if _, err := ParseRedisURL(text); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzParseRedisURL(f *testing.F) {
	f.Add("rediss+sentinel://u:p%40@a,[::1]:1/main/2")
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := ParseRedisURL(text); err == nil && len(u.Addrs) == 0 {
			t.Errorf("%q has no server", text)
		}
	})
}
