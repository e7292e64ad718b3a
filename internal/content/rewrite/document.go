package rewrite

import (
	"bytes"
	"html"
	"iter"
	"strings"
)

// A document edits the tags of one page.
type document struct {
	view
	mapped bool // its URLs are to be mapped
	added  *additions
	tail   string // goes before </body>, and is empty once it has

	whole   bool // it is a page, and no fragment for a script to insert
	headed  bool // the place for the head's additions has passed
	foreign int  // how many svg and math elements are open
}

// appendTag appends a tag as the client is to get it. If raw text follows, it returns what ends that.
func (d *document) appendTag(out, tag []byte) (_ []byte, closer string) {
	name, attrs := splitTag(tag)
	closed := bytes.HasSuffix(tag, []byte("/>"))
	switch {
	case is(name, "html") || is(name, "head"):
		d.whole = true
	case is(name, "meta") || is(name, "title") || is(name, "base"):
		// These stay first: a charset counts only in the first 1024 bytes.
	case is(name, "/body"):
		out = d.appendTail(d.appendHead(out))
	default:
		d.whole = d.whole || is(name, "body")
		out = d.appendHead(out)
	}
	switch {
	case (is(name, "svg") || is(name, "math")) && !closed:
		d.foreign++
	case (is(name, "/svg") || is(name, "/math")) && d.foreign > 0:
		d.foreign--
	case d.foreign == 0 || !closed:
		closer = closerOf(name)
	}

	out = append(out, tag[:len(tag)-len(attrs)]...)
	done := 0
	for key, at := range attributes(attrs) {
		value := attrs[at.start:at.end]
		if changed, ok := d.change(name, attrs, key, value); ok && changed != string(value) {
			out = append(append(out, attrs[done:at.start]...), changed...)
			done = at.end
		}
	}
	return append(out, attrs[done:]...), closer
}

func (d *document) appendHead(out []byte) []byte {
	if d.whole && !d.headed {
		out = append(out, d.added.head...)
	}
	d.headed = d.headed || d.whole
	return out
}

func (d *document) appendTail(out []byte) []byte {
	if d.whole {
		out, d.tail = append(out, d.tail...), ""
	}
	return out
}

// change returns an attribute's new value, if it is of a kind that may have one.
func (d *document) change(element, attrs, key, value []byte) (changed string, ok bool) {
	switch {
	case is(key, "content") && is(element, "meta"):
		return d.changeMeta(attrs, string(value))
	case !d.mapped:
		return "", false
	case is(key, "href"), is(key, "src"), is(key, "action"), is(key, "formaction"), is(key, "poster"),
		is(key, "cite"), is(key, "background"), is(key, "manifest"), is(key, "xlink:href"),
		is(key, "data") && is(element, "object"):
		plain := plainSlashes(string(value))
		changed = d.mapPadded(plain)
		return changed, changed != plain
	case is(key, "srcset"), is(key, "imagesrcset"), is(key, "ping"):
		return d.mapList(string(value)), true
	case is(key, "style"):
		return d.mapBetween(string(value), "url(", ")"), true
	}
	return "", false
}

func (d *document) changeMeta(attrs []byte, content string) (changed string, ok bool) {
	for key, at := range attributes(attrs) {
		switch value := attrs[at.start:at.end]; {
		case !is(key, "http-equiv"):
		case is(value, "refresh") && d.mapped:
			return d.mapRefresh(content), true
		case is(value, "content-security-policy"):
			policy := html.UnescapeString(content)
			changed = d.added.admitTo(policy)
			return html.EscapeString(changed), changed != policy
		}
	}
	if _, host, _ := splitURL(content); host != "" && d.mapped { // such as og:image
		return d.mapURL(content), true
	}
	return "", false
}

// plainSlashes undoes the escapes that some template engines put in every URL.
func plainSlashes(value string) string {
	if !strings.Contains(value, "&#") {
		return value
	}
	for _, slash := range [...]string{"&#x2F;", "&#x2f;", "&#47;"} {
		value = strings.ReplaceAll(value, slash, "/")
	}
	return value
}

// splitTag returns a tag's name, with the slash of an end tag, and all that follows.
func splitTag(tag []byte) (name, attrs []byte) {
	end := len("<a")
	for end < len(tag) && !isSpace(tag[end]) && tag[end] != '/' && tag[end] != '>' {
		end++
	}
	return tag[1:end], tag[end:]
}

// A span is the place of a value, without its quotes.
type span struct{ start, end int }

// attributes yields those that have a value, from the part of a tag between its name and its end.
func attributes(attrs []byte) iter.Seq2[[]byte, span] {
	return func(yield func([]byte, span) bool) {
		for i, end := 0, len(attrs)-len(">"); i < end; {
			if isSpace(attrs[i]) || attrs[i] == '/' {
				i++
				continue
			}
			start := i
			for i++; i < end && !isSpace(attrs[i]) && attrs[i] != '/' && attrs[i] != '='; {
				i++
			}
			key := attrs[start:i]
			if i = skipSpaces(attrs, i); attrs[i] != '=' {
				continue
			}
			var at span
			if at, i = valueAt(attrs, skipSpaces(attrs, i+1)); !yield(key, at) {
				return
			}
		}
	}
}

func valueAt(attrs []byte, i int) (at span, next int) {
	if quote := attrs[i]; quote == '"' || quote == '\'' {
		end := i + 1 + max(bytes.IndexByte(attrs[i+1:], quote), 0)
		return span{i + 1, end}, end + 1
	}
	end := i + bytes.IndexAny(attrs[i:], spaces+">")
	return span{i, end}, end
}

func skipSpaces(attrs []byte, i int) int {
	for isSpace(attrs[i]) { // the tag's ">" ends this
		i++
	}
	return i
}
