module github.com/awsutils/cwproxy/deploy

go 1.26.7

require (
	github.com/awsutils/cwproxy v0.0.0
	go.yaml.in/yaml/v3 v3.0.5
)

require (
	github.com/expr-lang/expr v1.18.1 // indirect
	github.com/maypok86/otter/v2 v2.4.0 // indirect
	github.com/pelletier/go-toml/v2 v2.4.3 // indirect
	golang.org/x/crypto v0.61.0 // indirect
	golang.org/x/net v0.65.0 // indirect
	golang.org/x/sys v0.51.0 // indirect
	golang.org/x/text v0.45.0 // indirect
)

replace github.com/awsutils/cwproxy => ..
