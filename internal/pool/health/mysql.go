package health

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	// The first byte of a packet.
	mysqlOK       = 0x00
	mysqlQuit     = 0x01
	mysqlGreeting = 0x0a
	mysqlSwitch   = 0xfe // to another way of authenticating
	mysqlRefusal  = 0xff

	// LONG_PASSWORD, PROTOCOL_41, SECURE_CONNECTION and PLUGIN_AUTH.
	mysqlCapabilities = 1 | 1<<9 | 1<<15 | 1<<19
	mysqlUTF8         = 33

	mysqlTooManyConnections = 1040
	mysqlShuttingDown       = 1053

	mysqlStranger = "cwproxy_health_check"
)

var errNotMySQL = errors.New("the answer is not MySQL's")

// A mysqlError is the server's refusal.
type mysqlError struct {
	code uint16
	text string
}

func (e *mysqlError) Error() string { return fmt.Sprintf("MySQL error %d: %.200q", e.code, e.text) }

// checkMySQL takes the handshake to its end. The server blocks a host that hangs up after the
// greeting max_connect_errors times, but holds no refused login against it. With no user, such a
// refusal is therefore the healthy outcome.
func checkMySQL(conn io.ReadWriter, user string) error {
	c := mysqlConn{conn: conn}
	greeting, err := c.read()
	if err != nil {
		return err
	}
	if greeting[0] != mysqlGreeting {
		return errNotMySQL
	}
	err = c.logIn(cmp.Or(user, mysqlStranger))
	if refusal, ok := errors.AsType[*mysqlError](err); ok && user == "" &&
		refusal.code != mysqlTooManyConnections && refusal.code != mysqlShuttingDown {
		return nil
	}
	return err
}

type mysqlConn struct {
	conn     io.ReadWriter
	sequence byte // of the next packet
}

// logIn offers an empty password, and says goodbye if that is accepted.
func (c *mysqlConn) logIn(user string) error {
	var fixed [32]byte
	binary.LittleEndian.PutUint32(fixed[:], mysqlCapabilities)
	binary.LittleEndian.PutUint32(fixed[4:], maxAnswer)
	fixed[8] = mysqlUTF8
	if err := c.write(append(fixed[:], user+"\x00\x00mysql_native_password\x00"...)); err != nil {
		return err
	}
	const maxRounds = 4
	for range maxRounds {
		answer, err := c.read()
		if err != nil {
			return err
		}
		switch answer[0] {
		case mysqlOK:
			c.sequence = 0
			return c.write([]byte{mysqlQuit})
		case mysqlSwitch:
			if err := c.write(nil); err != nil {
				return err
			}
		}
	}
	return errNotMySQL
}

// read returns a packet of at least one byte, or the refusal that it holds.
func (c *mysqlConn) read() ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(c.conn, head[:]); err != nil {
		return nil, fmt.Errorf("waiting for MySQL: %w", err)
	}
	size := binary.LittleEndian.Uint32(head[:]) & 0xffffff
	if size == 0 || size > maxAnswer {
		return nil, errNotMySQL
	}
	packet := make([]byte, size)
	if _, err := io.ReadFull(c.conn, packet); err != nil {
		return nil, fmt.Errorf("waiting for MySQL: %w", err)
	}
	if c.sequence = head[3] + 1; packet[0] == mysqlRefusal && size >= 3 {
		return nil, &mysqlError{binary.LittleEndian.Uint16(packet[1:]), string(packet[3:])}
	}
	return packet, nil
}

func (c *mysqlConn) write(packet []byte) error {
	head := binary.LittleEndian.AppendUint32(nil, uint32(len(packet))|uint32(c.sequence)<<24)
	_, err := c.conn.Write(append(head, packet...))
	return err
}
