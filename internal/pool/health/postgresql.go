package health

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
)

// postgresSSLRequest is a length of 8, and the code 80877103.
const postgresSSLRequest = "\x00\x00\x00\x08\x04\xd2\x16\x2f"

// checkPostgreSQL asks whether the server speaks TLS. Yes and no are both healthy.
func checkPostgreSQL(conn net.Conn) error {
	if _, err := io.WriteString(conn, postgresSSLRequest); err != nil {
		return err
	}
	var answer [1]byte
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return fmt.Errorf("waiting for PostgreSQL: %w", err)
	}
	switch answer[0] {
	case 'N':
		return nil
	case 'S':
		// The handshake only spares the server's log a complaint; the caller bounds it.
		secure := tls.Client(conn, &tls.Config{InsecureSkipVerify: true}) //nolint:gosec // nothing is sent
		if secure.Handshake() == nil {                                    //nolint:noctx // see above
			_ = secure.CloseWrite()
			_, _ = io.Copy(io.Discard, io.LimitReader(secure, maxAnswer))
		}
		return nil
	}
	return errors.New("PostgreSQL did not take the connection, or this is another server")
}
