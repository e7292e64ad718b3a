package config

// MinClusterKey is the fewest characters that a cluster key may have.
const MinClusterKey = 32

// Cluster holds what nodes share.
type Cluster struct {
	// Key is the secret from which all keys are derived: 32 characters or more. Without it, a single
	// node makes one in data_dir.
	Key string `toml:"cluster_key" secret:"true"`
}

func (cl *Cluster) check(c *checker) {
	if c.given(&cl.Key) && len(cl.Key) < MinClusterKey {
		c.fail(&cl.Key, "want at least %d characters, such as `openssl rand -hex 32` prints", MinClusterKey)
	}
}
