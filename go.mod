module github.com/awsutils/cwproxy

go 1.26.0

require (
	github.com/andybalholm/brotli v1.3.0
	github.com/klauspost/compress v1.20.5
	golang.org/x/net v0.65.0
	golang.org/x/text v0.45.0
)
