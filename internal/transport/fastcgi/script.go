package fastcgi

import (
	"errors"
	"strings"

	"github.com/awsutils/cwproxy/internal/exchange"
	"github.com/awsutils/cwproxy/internal/route"
)

// A script is the file that a request runs, by its path under the root, and the rest of the path.
type script struct{ name, pathInfo string }

// locate finds the script for a decoded path: the first segment with a script's ending, or else
// the front controller, which gets the whole path.
func (c *Client) locate(path string) (script, error) {
	if err := checkPath(path); err != nil {
		return script{}, &exchange.Failure{Cause: exchange.BadRequest, Err: err}
	}
	path = route.Clean(path)
	for end := 1; end <= len(path); end++ {
		if end < len(path) && path[end] != '/' {
			continue
		}
		for _, ending := range c.FCGISplitPath {
			if strings.HasSuffix(path[:end], ending) {
				return script{path[:end], path[end:]}, nil
			}
		}
	}
	return script{c.index, path}, nil
}

func checkPath(path string) error {
	if path != "" && path[0] != '/' {
		return errors.New("the target is not a path")
	}
	if strings.Contains(path, "\x00") {
		return errors.New("the path has a null byte")
	}
	if !strings.Contains(path, "..") {
		return nil
	}
	// A backend on Windows also takes a backslash for a separator.
	for segment := range strings.SplitSeq(strings.ReplaceAll(path, `\`, "/"), "/") {
		if segment == ".." {
			return errors.New(`the path has a ".." segment`)
		}
	}
	return nil
}
