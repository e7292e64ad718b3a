package config

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"unicode"
)

// CloudWatch says where in CloudWatch Logs entries are delivered.
type CloudWatch struct {
	// Region is that of CloudWatch Logs. It is detected if empty, and with none nothing is delivered.
	Region string `toml:"aws_region" kind:"region"`
	// TrafficGroup is the log group for traffic. The default is /app/log/{app_name}.
	TrafficGroup string `toml:"log_group_name" kind:"log_group"`
	// HealthGroup is the log group for health probes. The default is /app/log/{app_name}/health.
	HealthGroup string `toml:"health_log_group_name" kind:"log_group"`
	// TrafficStreamPrefix begins the name of the traffic stream. The default is "{app_name}/".
	TrafficStreamPrefix string `toml:"log_stream_prefix" kind:"log_stream"`
	// HealthStreamPrefix begins the name of the health stream. The default is "{app_name}/".
	HealthStreamPrefix string `toml:"health_log_stream_prefix" kind:"log_stream"`
	// SpoolDir, if set, is a directory for entries that could not be delivered yet.
	SpoolDir string `toml:"log_spool_dir" kind:"path"`
	// SpoolMaxBytes is the most that it may hold.
	SpoolMaxBytes int64 `toml:"log_spool_max_bytes" default:"1GB" kind:"size" min:"1048576"`
}

// Groups returns the log groups of the named application.
func (c CloudWatch) Groups(app string) (traffic, health string) {
	group := "/app/log/" + notInLogGroup.ReplaceAllString(app, "_")
	return cmp.Or(c.TrafficGroup, group), cmp.Or(c.HealthGroup, group+"/health")
}

var (
	notInLogGroup    = regexp.MustCompile(`[^\w/.#-]`)
	streamPrefixForm = regexp.MustCompile(`^[\w/.#-]{1,200}$`)
	regionForm       = regexp.MustCompile(`^[a-z][a-z0-9]*(-[a-z0-9]+)*$`)
)

func parseLogGroup(text string) (string, error) {
	if len(text) > 512 || notInLogGroup.MatchString(text) || strings.HasPrefix(text, "aws/") {
		return "", errors.New("want up to 512 letters, digits and _-/.# that do not start with aws/")
	}
	return text, nil
}

// parseStreamPrefix leaves room for the host's name and the random part.
func parseStreamPrefix(text string) (string, error) {
	if !streamPrefixForm.MatchString(text) {
		return "", errors.New("want up to 200 letters, digits and _-/.#")
	}
	return text, nil
}

// parseRegion is lenient, as new partitions and emulators bring new forms of name.
func parseRegion(text string) (string, error) {
	if text = strings.ToLower(text); len(text) > 63 || !regionForm.MatchString(text) {
		return "", errors.New("want a region's code, such as us-east-1")
	}
	return text, nil
}

func parsePath(text string) (string, error) {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("want a path on one line")
	}
	return text, nil
}

// parseSpoolSize wants room for the largest entry.
func parseSpoolSize(text string) (int64, error) {
	size, err := parseSize(text)
	if err == nil && size < 1<<20 {
		return 0, errors.New("want a size of at least 1MB")
	}
	return size, err
}
