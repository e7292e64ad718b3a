package exchange

import (
	"io"
	"net/http"
)

// A Recorder is a [http.ResponseWriter] that notes what passes through it. Reach the other
// abilities of the connection with [http.NewResponseController].
type Recorder struct {
	http.ResponseWriter

	// Status is the final status, or 0 while none has been written.
	Status int
	// Bytes counts the body bytes written.
	Bytes int64
	// Tee, if set, gets a copy of the body. It must not block, and its errors are ignored.
	Tee io.Writer
}

// WriteHeader implements [http.ResponseWriter].
func (r *Recorder) WriteHeader(status int) {
	if r.Status == 0 && (status >= 200 || status == http.StatusSwitchingProtocols) {
		r.Status = status
	}
	r.ResponseWriter.WriteHeader(status)
}

// Write implements [http.ResponseWriter].
func (r *Recorder) Write(p []byte) (int, error) {
	if r.Status == 0 {
		r.Status = http.StatusOK
	}
	n, err := r.ResponseWriter.Write(p)
	r.Bytes += int64(n)
	if r.Tee != nil {
		_, _ = r.Tee.Write(p[:n])
	}
	return n, err
}

// Unwrap serves [http.ResponseController].
func (r *Recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
