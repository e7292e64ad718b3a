package config

// Storage says where the proxy keeps its own state.
type Storage struct {
	// DataDir holds the embedded store and a generated cluster key. It is created only when something
	// needs it. The default is the user's own, such as ~/.local/state/cwproxy.
	DataDir string `toml:"data_dir" kind:"path"`
}
