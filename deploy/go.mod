module github.com/awsutils/cwproxy/deploy

go 1.26.0

require (
	github.com/awsutils/cwproxy v0.0.0
	go.yaml.in/yaml/v3 v3.0.5
)

replace github.com/awsutils/cwproxy => ..
