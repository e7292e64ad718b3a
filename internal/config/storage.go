package config

// Storage says where the proxy keeps its own state.
type Storage struct {
	// DataDir holds the embedded store. It is created only when something needs it.
	DataDir string `toml:"data_dir" kind:"path"`
}
