package spool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// A file is the magic, a version byte, and records, of which the first is the label. A record is
// its length, a CRC-32 of that length and the data, and the data. Numbers are big-endian.
const (
	magic   = "CWSPOOL"
	version = 1

	frameBytes     = 8
	maxHeaderBytes = int64(len(magic)) + 1 + frameBytes + 1024
	maxFileBytes   = 16 << 20 // no more of a file is read
)

// ErrDamaged says that a record is cut short or fails its checksum.
var ErrDamaged = errors.New("a record is torn or damaged")

func appendHeader(dst []byte, label string) []byte {
	dst = append(append(dst, magic...), version)
	return append(appendFrame(dst, []byte(label)), label...)
}

// appendFrame appends what precedes a record's data.
func appendFrame(dst, data []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(data)))
	return binary.BigEndian.AppendUint32(dst, checksum(dst[len(dst)-4:], data))
}

// checksum covers the length, so that the zeros that a crash can leave are no valid record.
func checksum(length, data []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(length), crc32.IEEETable, data)
}

func parseHeader(file []byte) (label string, records []byte, err error) {
	rest, ok := bytes.CutPrefix(file, []byte(magic))
	if !ok || len(rest) == 0 {
		return "", nil, ErrDamaged
	}
	if rest[0] != version {
		return "", nil, fmt.Errorf("its format is version %d, and this release reads version %d",
			rest[0], version)
	}
	data, records, err := cutRecord(rest[1:])
	return string(data), records, err
}

func cutRecord(b []byte) (data, rest []byte, err error) {
	if len(b) < frameBytes {
		return nil, nil, ErrDamaged
	}
	size, rest := binary.BigEndian.Uint32(b), b[frameBytes:]
	if uint64(size) > uint64(len(rest)) ||
		binary.BigEndian.Uint32(b[4:]) != checksum(b[:4], rest[:size]) {
		return nil, nil, ErrDamaged
	}
	return rest[:size], rest[size:], nil
}

// appendRecords appends the data of each record up to the first bad one. dst may be the front of
// the buffer that holds records.
func appendRecords(dst, records []byte) ([]byte, error) {
	for len(records) > 0 {
		data, rest, err := cutRecord(records)
		if err != nil {
			return dst, err
		}
		dst, records = append(dst, data...), rest
	}
	return dst, nil
}
