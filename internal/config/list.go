package config

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// splitList returns the items between commas or line breaks, cleaned, without the empty ones.
func splitList(text string) []string {
	var items []string
	for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == '\n' }) {
		if item = clean(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// splitWords is splitList for items that hold no space or semicolon, so that those separate too.
func splitWords(text string) []string {
	return splitList(strings.Map(func(r rune) rune {
		if r == ';' || unicode.IsSpace(r) {
			return ','
		}
		return r
	}, text))
}

// parseEach parses the items of a list. Its error names every wrong item.
func parseEach[T any](items []string, parse parser[T]) ([]T, error) {
	if len(items) == 0 {
		return nil, errors.New("want at least one item in the list")
	}
	var values []T
	var faults []string
	for _, item := range items {
		value, err := parse(item)
		switch {
		case err == nil:
			values = append(values, value)
		case len(items) == 1:
			return nil, err
		default:
			faults = append(faults, fmt.Sprintf("at %s, %v", quote(item), err))
		}
	}
	if faults != nil {
		return nil, errors.New(strings.Join(faults, "; "))
	}
	return values, nil
}

var methodForm = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]*$`)

func parseMethods(text string) ([]string, error) { return parseEach(splitWords(text), parseMethod) }

func parseMethod(text string) (string, error) {
	if strings.Contains(text, ",") {
		return "", errors.New(`want each method as an item of the list, such as ["GET", "HEAD"]`)
	}
	if !methodForm.MatchString(text) {
		return "", errors.New("want HTTP methods, such as GET,HEAD")
	}
	return strings.ToUpper(text), nil
}

var (
	statusDash = regexp.MustCompile(` *[-–] *`)
	statusForm = regexp.MustCompile(`^(?:([1-5])xx|([1-5]\d\d)(?:-([1-5]\d\d))?)$`)
)

func parseStatuses(text string) ([]StatusRange, error) {
	return parseEach(splitWords(statusDash.ReplaceAllString(text, "-")), parseStatusRange)
}

// parseStatusRange reads 500, 502-504 or 5xx.
func parseStatusRange(text string) (StatusRange, error) {
	errForm := errors.New("want statuses from 100 to 599 or rising ranges, such as 500,502-504 or 5xx")
	match := statusForm.FindStringSubmatch(strings.ToLower(text))
	if match == nil {
		return StatusRange{}, errForm
	}
	class, first, last := match[1], match[2], match[3]
	if class != "" {
		first, last = class+"00", class+"99"
	} else if last == "" {
		last = first
	}
	var r StatusRange
	r.First, _ = strconv.Atoi(first) // both are three digits
	r.Last, _ = strconv.Atoi(last)
	if r.First > r.Last {
		return StatusRange{}, errForm
	}
	return r, nil
}

// parseMaskedNames reads the names of fields to mask. "card number" may be one name or two, and
// the wrong guess would log a secret, so it yields all three.
func parseMaskedNames(text string) ([]string, error) {
	var names []string
	for _, item := range splitList(text) {
		names = append(names, item)
		if words := splitWords(item); len(words) != 1 || words[0] != item {
			names = append(names, words...)
		}
	}
	return parseEach(names, func(name string) (string, error) {
		if strings.ContainsAny(name, `"'*`) || name[0] == '[' || !utf8.ValidString(name) {
			return "", errors.New("want whole field names with no wildcards, such as password,X-Token")
		}
		return name, nil
	})
}
