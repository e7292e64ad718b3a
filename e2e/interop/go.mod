module github.com/awsutils/cwproxy/e2e/interop

go 1.26.0

require (
	github.com/awsutils/cwproxy v0.0.0
	github.com/coder/websocket v1.8.15
)

replace github.com/awsutils/cwproxy => ../..
