package app

import (
	"github.com/awsutils/cwproxy/internal/auth/keys"
	"github.com/awsutils/cwproxy/internal/auth/session"
	"github.com/awsutils/cwproxy/internal/live"
	"github.com/awsutils/cwproxy/internal/store"
)

func (b *builder) store() (store.Store, error) {
	return live.Keep(b.live, "store", func() (store.Store, error) { return new(store.Memory), nil })
}

func (b *builder) keys() (*keys.Keys, error) { return keys.New(b.cfg.Cluster.Key), nil }

func (b *builder) sessions() (*session.Sessions, error) {
	s, err := b.store()
	if err != nil {
		return nil, err
	}
	k, err := b.keys()
	if err != nil {
		return nil, err
	}
	return live.Keep(b.live, "sessions", func() (*session.Sessions, error) { return session.New(s, k), nil })
}
