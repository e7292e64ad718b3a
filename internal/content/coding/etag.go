package coding

import (
	"net/http"
	"strings"

	"github.com/awsutils/cwproxy/internal/field"
)

// WeakenETag marks the ETag as weak, for an answer whose bytes are no longer the backend's.
func WeakenETag(header http.Header) {
	if tag := field.First(header["Etag"]); tag != "" && !strings.HasPrefix(tag, "W/") {
		header["Etag"] = []string{"W/" + tag}
	}
}
