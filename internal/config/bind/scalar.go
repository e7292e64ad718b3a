package bind

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// setScalar parses text into v. Its error gives the accepted form.
func (c *Codec) setScalar(f *field, text string, v reflect.Value) (err error) {
	if text == "" && f.Type.Kind() == reflect.String && f.Tag.Get("default") == "" {
		v.SetString("") // the same as leaving the key out
		return nil
	}
	if f.kind != "" {
		if text, err = c.Kinds[f.kind](text); err != nil {
			return err
		}
	}
	if len(f.enum) > 0 {
		if text, err = f.choose(text); err != nil {
			return err
		}
	}
	value, err := c.parse(f, text, v.Type())
	if err == nil {
		err = c.checkBounds(f, value)
	}
	if err == nil {
		v.Set(value)
	}
	return err
}

func (c *Codec) parse(f *field, text string, t reflect.Type) (reflect.Value, error) {
	if parse := c.Types[t]; parse != nil {
		if f.unit != "" {
			if number, err := strconv.ParseFloat(text, 64); err == nil {
				text = strconv.FormatFloat(number, 'f', -1, 64) + f.unit
			}
		}
		value, err := parse(text)
		if err != nil && f.unit != "" {
			err = fmt.Errorf("want a number of %s that is not negative", f.unit)
		}
		return reflect.ValueOf(value), err
	}
	v := reflect.New(t).Elem()
	if u, ok := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); ok {
		return v, u.UnmarshalText([]byte(text))
	}
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		v.SetBool(strings.EqualFold(text, "true"))
		if !v.Bool() && !strings.EqualFold(text, "false") {
			return v, errors.New("want true or false")
		}
	case v.CanFloat():
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
			return v, errors.New("want a number")
		}
		v.SetFloat(number)
	default:
		return v, setWhole(v, text)
	}
	return v, nil
}

func setWhole(v reflect.Value, text string) error {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil { // some writers of JSON spell every number as a float
		number, err := strconv.ParseFloat(text, 64)
		if err != nil || number != math.Trunc(number) {
			return errors.New("want a whole number")
		}
		if math.Abs(number) > 1<<53 {
			return errors.New("want a smaller number")
		}
		n = int64(number)
	}
	switch {
	case v.CanInt() && !v.OverflowInt(n):
		v.SetInt(n)
	case v.CanUint() && n >= 0 && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	default:
		return fmt.Errorf("want a whole number that fits in %v", v.Kind())
	}
	return nil
}

func (c *Codec) checkBounds(f *field, v reflect.Value) error {
	number, ok := asNumber(v)
	if !ok || isText(v.Type()) {
		return nil
	}
	bound := func(text string, absent float64) float64 {
		if text == "" {
			return absent
		}
		value, err := c.parse(f, text, v.Type())
		if err != nil {
			panic(fmt.Sprintf("bind: a bound of %v.%s: %v", f.owner, f.Name, err))
		}
		limit, _ := asNumber(value)
		return limit
	}
	switch {
	case bound(f.min, 0) <= number && number <= bound(f.max, math.Inf(1)):
		return nil
	case f.max == "":
		return errors.New("want at least " + cmp.Or(f.min, "0"))
	}
	return fmt.Errorf("want from %s to %s", cmp.Or(f.min, "0"), f.max)
}

func asNumber(v reflect.Value) (float64, bool) {
	switch {
	case v.CanInt():
		return float64(v.Int()), true
	case v.CanUint():
		return float64(v.Uint()), true
	case v.CanFloat():
		return v.Float(), true
	}
	return 0, false
}

// choose returns the standard spelling of one of the field's words.
func (f *field) choose(text string) (string, error) {
	for _, entry := range f.enum {
		if word, standard, _ := strings.Cut(entry, "="); strings.EqualFold(word, text) {
			return cmp.Or(standard, word), nil
		}
	}
	return "", errors.New("want one of: " + strings.Join(f.words(), ", "))
}

func (f *field) words() []string {
	words := make([]string, len(f.enum))
	for i, entry := range f.enum {
		words[i], _, _ = strings.Cut(entry, "=")
	}
	return words
}

// format returns the text that setScalar would turn into v, and whether it needs quotes.
func (c *Codec) format(v reflect.Value) (text string, quoted bool) {
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	if d, ok := reflect.TypeAssert[time.Duration](v); ok {
		return shortDuration(d), true
	}
	if m, ok := reflect.TypeAssert[encoding.TextMarshaler](pointer); ok {
		if text, err := m.MarshalText(); err == nil {
			return string(text), true
		}
	}
	switch {
	case c.Types[v.Type()] != nil:
		return fmt.Sprint(v.Interface()), true
	case isText(v.Type()):
		return fmt.Sprint(pointer.Interface()), true
	case v.Kind() == reflect.String:
		return v.String(), true
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10), false
	}
	return fmt.Sprint(v.Interface()), false
}

// shortDuration writes 1h rather than 1h0m0s.
func shortDuration(d time.Duration) string {
	text := d.String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
