package config

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// A parser turns text into a value, whichever format the text came from. Its error gives the
// accepted form; the reader adds the place and the text.
type parser[T any] func(text string) (T, error)

// clean removes what editors and env files leave around a value: white space, a byte-order mark
// and a pair of quotes.
func clean(text string) string {
	blank := func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }
	text = strings.TrimFunc(text, blank)
	for _, quotes := range [][2]string{{`"`, `"`}, {`'`, `'`}, {"“", "”"}, {"‘", "’"}} {
		inner, opened := strings.CutPrefix(text, quotes[0])
		inner, closed := strings.CutSuffix(inner, quotes[1])
		if opened && closed && !strings.Contains(inner, quotes[1]) {
			return strings.TrimFunc(inner, blank)
		}
	}
	return text
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "on", "1":
		return true, nil
	case "false", "f", "no", "n", "off", "0":
		return false, nil
	}
	return false, errors.New("want true or false")
}

// atLeast parses a whole number that is no less than least.
func atLeast(least int) parser[int] {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least {
			return 0, fmt.Errorf("want a whole number of at least %d", least)
		}
		return n, nil
	}
}

func parseMultiplier(text string) (float64, error) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || f < 1 || math.IsNaN(f) || math.IsInf(f, 0) {
		return 0, errors.New("want a number of at least 1, such as 2 or 1.5")
	}
	return f, nil
}

// oneOf parses one of a few words, in any case.
func oneOf[T ~string](words ...T) parser[T] {
	return func(text string) (T, error) {
		if word := T(strings.ToLower(text)); slices.Contains(words, word) {
			return word, nil
		}
		return "", fmt.Errorf("want one of %q", words)
	}
}

func parseName(text string) (string, error) {
	if len(text) > 255 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("want one line of UTF-8 text, at most 255 bytes long")
	}
	return text, nil
}

// durationUnit matches the unit of one term of a duration, with the spaces around it.
var durationUnit = regexp.MustCompile(` *[a-zµμ]+ *`)

// parseDuration reads what [time.ParseDuration] does, and also spaces, capitals and units that are
// spelled out. A bare number other than 0 is refused, as it could mean seconds or milliseconds.
func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(durationUnit.ReplaceAllStringFunc(strings.ToLower(text), shortUnit))
	if err != nil || d < 0 {
		return 0, errors.New("want a duration with its unit, such as 50ms, 10s or 1m30s")
	}
	return d, nil
}

func shortUnit(unit string) string {
	unit = strings.TrimSpace(unit)
	switch strings.TrimSuffix(unit, "s") {
	case "msec", "millisecond":
		return "ms"
	case "sec", "second":
		return "s"
	case "min", "minute":
		return "m"
	case "hr", "hour":
		return "h"
	}
	return unit
}

var sizeForm = regexp.MustCompile(`^(\d+(?:\.\d+)?) *(?:([kmgt])i?)?(?:b|bytes?)?$`)

// parseSize reads a number of bytes. K, KB and KiB all mean 1024, and so on up to T. A fraction
// needs one of those units, and is rounded up so that it never becomes 0, which may mean no limit.
func parseSize(text string) (int64, error) {
	errForm := errors.New("want a size, such as 65536, 64KB or 1.5MB")
	match := sizeForm.FindStringSubmatch(strings.ToLower(text))
	if match == nil {
		return 0, errForm
	}
	number, unit := match[1], match[2]
	size, ok := new(big.Rat).SetString(number)
	if !ok || unit == "" && strings.Contains(number, ".") {
		return 0, errForm
	}
	if unit != "" {
		size.Mul(size, big.NewRat(1024<<(10*strings.Index("kmgt", unit)), 1))
	}
	bytes := new(big.Int).Quo(size.Num(), size.Denom())
	if !size.IsInt() {
		bytes.Add(bytes, big.NewInt(1))
	}
	if !bytes.IsInt64() {
		return 0, errForm
	}
	return bytes.Int64(), nil
}

// parseBufferSize reads the size of something that each exchange may hold in memory.
func parseBufferSize[T int | int64](text string) (T, error) {
	size, err := parseSize(text)
	if size > 1<<30 {
		return 0, errors.New("want a size of at most 1GB, as each request may hold this much memory")
	}
	return T(size), err
}
