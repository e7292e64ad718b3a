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
	// Region is empty if it is to be detected. If none is, nothing is delivered.
	Region string
	// TrafficGroup and HealthGroup are the log groups, if given. See [CloudWatch.Groups].
	TrafficGroup, HealthGroup string
	// SpoolDir, if set, holds up to SpoolMaxBytes of entries that could not be delivered yet.
	SpoolDir      string
	SpoolMaxBytes int64
}

// Groups returns the log groups of the named application.
func (c CloudWatch) Groups(app string) (traffic, health string) {
	group := "/app/log/" + notInLogGroup.ReplaceAllString(app, "_")
	return cmp.Or(c.TrafficGroup, group), cmp.Or(c.HealthGroup, group+"/health")
}

var (
	notInLogGroup = regexp.MustCompile(`[^\w/.#-]`)
	regionForm    = regexp.MustCompile(`^[a-z][a-z0-9]*(-[a-z0-9]+)*$`)
)

func parseLogGroup(text string) (string, error) {
	if len(text) > 512 || notInLogGroup.MatchString(text) || strings.HasPrefix(text, "aws/") {
		return "", errors.New("want up to 512 letters, digits and _-/.# that do not start with aws/")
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
