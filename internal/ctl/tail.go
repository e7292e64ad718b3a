package ctl

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
)

type tailCommands struct {
	Tail tailCommand `cmd:"" help:"Watch the traffic that matches all the given flags, until interrupted."`
}

type tailCommand struct {
	Route  string `help:"Only the route of this name."`
	Method string `help:"Only this method."`
	Status string `help:"Only this status, such as 404, or class, such as 5xx."`
	Path   string `help:"Only paths that begin with this."`
	Text   string `help:"Only entries whose JSON contains this."`
}

func (c tailCommand) Run(s *session) error {
	// The timeout covers only the wait for the stream to begin.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	begun := context.AfterFunc(s.ctx, cancel)
	stream, err := s.open(ctx, http.MethodGet, withQuery("/v1/tail",
		"route", c.Route, "method", c.Method, "status", c.Status, "path", c.Path, "text", c.Text), nil)
	begun()
	if err != nil {
		return err
	}
	defer stream.Close()

	paint := painterFor(s.stdout)
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, maxAnswerBytes)
	for lines.Scan() {
		var e tailEntry
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			return fmt.Errorf("the tail broke off: %w", cmp.Or(lines.Err(), err))
		}
		text := e.describe(paint)
		if e.Kind == "END" {
			return fmt.Errorf("the tail has ended: %s", e.Reason)
		} else if s.JSON {
			text = printableJSON(lines.Text())
		}
		if _, err := fmt.Fprintln(s.stdout, text); err != nil {
			return err
		}
	}
	return fmt.Errorf("the tail broke off: %w", cmp.Or(lines.Err(), io.ErrUnexpectedEOF))
}

// A tailEntry is what is shown of a line of any kind.
type tailEntry struct {
	Kind    string `json:"_t"`
	Summary string `json:"_q"`
	Delay   float64
	Request struct {
		Time              int64
		Method, Path, URL string
	}
	Response            struct{ Status int }
	Error               struct{ Cause string }
	Route, User, Reason string
	Count               int
}

func (e *tailEntry) describe(paint painter) string {
	switch e.Kind {
	case "TRAFFIC", "HEALTH":
	case "DROPPED":
		return paint(yellow, fmt.Sprintf("%d entries dropped, as they came faster than they were read", e.Count))
	default:
		return paint(yellow, cmp.Or(e.Summary, e.Kind))
	}
	words := []string{
		paint(faint, time.UnixMilli(e.Request.Time).Format("15:04:05.000")),
		paint(statusColour(e.Response.Status), strconv.Itoa(e.Response.Status)),
		fmt.Sprintf("%7.1fms", e.Delay),
		paint(bold, fmt.Sprintf("%-6s", e.Request.Method)),
		printable(cmp.Or(e.Request.URL, e.Request.Path)),
	}
	if e.Kind == "HEALTH" {
		words = append(words, paint(faint, "health"))
	}
	if e.Route != "" {
		words = append(words, paint(faint, "route="+e.Route))
	}
	if e.User != "" {
		words = append(words, paint(faint, "user="+e.User))
	}
	if e.Error.Cause != "" {
		words = append(words, paint(red, "error="+e.Error.Cause))
	}
	return strings.Join(words, " ")
}

// A style is a parameter of the terminal's SGR sequence.
type style int

const (
	bold   style = 1
	faint  style = 2
	red    style = 31
	green  style = 32
	yellow style = 33
	cyan   style = 36
)

func statusColour(status int) style {
	switch status / 100 {
	case 2:
		return green
	case 1, 3:
		return cyan
	case 4:
		return yellow
	default:
		return red
	}
}

// A painter makes text printable, and styles it if the output can show that.
type painter func(style, string) string

func painterFor(w io.Writer) painter {
	if file, ok := w.(*os.File); ok && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" {
		if info, err := file.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return func(s style, text string) string { return fmt.Sprintf("\x1b[%dm%s\x1b[0m", s, printable(text)) }
		}
	}
	return func(_ style, text string) string { return printable(text) }
}

// printableJSON escapes the control characters that JSON may leave as they are within strings.
func printableJSON(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if r == '\n' || unicode.IsPrint(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String()
}
