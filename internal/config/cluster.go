package config

// Cluster holds what nodes share.
type Cluster struct {
	// Key is the secret from which all keys are derived. A single node makes one if it is absent.
	Key string `toml:"cluster_key" secret:"true"`
}
