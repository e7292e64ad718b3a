module github.com/awsutils/cwproxy

go 1.26.0
