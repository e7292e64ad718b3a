package mask

import "strings"

// element returns the attributes and content of the XML element that opens at text[i], if its
// name is secret.
func (n *Names) element(text string, i int) (Span, bool) {
	nameEnd := i + 1
	for nameEnd < len(text) && (text[nameEnd] == ':' || !endsName(text[nameEnd])) {
		nameEnd++
	}
	if !n.HasField(text[i+1 : nameEnd]) {
		return Span{}, false
	}
	for depth := 0; i < len(text); i = indexAny(text, i, "<") {
		switch rest := text[i:]; {
		case strings.HasPrefix(rest, "<![CDATA["):
			i = after(text, i, "]]>")
		case strings.HasPrefix(rest, "<!--"):
			i = after(text, i+len("<!--"), "-->")
		case strings.HasPrefix(rest, "<?"):
			i = after(text, i, "?>")
		case strings.HasPrefix(rest, "</"):
			if depth--; depth == 0 {
				return Span{nameEnd, i, ">" + Hidden}, true
			}
			i += len("</")
		default:
			if i = tagEnd(text, i); !strings.HasSuffix(text[:i], "/>") {
				depth++
			} else if depth == 0 {
				return Span{nameEnd, i, "/>"}, true
			}
		}
	}
	return Span{nameEnd, len(text), ">" + Hidden}, true
}

// tagEnd returns where the tag that opens at text[i] ends.
func tagEnd(text string, i int) int {
	for {
		i = indexAny(text, i, `>"'`)
		if i == len(text) || text[i] == '>' {
			return min(i+1, len(text))
		}
		i = after(text, i+1, text[i:i+1])
	}
}

// part returns the content of a multipart field, if the "name=" that ends at text[i] stands in the
// field's head and gives a secret name.
func (n *Names) part(text string, i int) (Span, bool) {
	const reach = 1024 // how far the name may stand from its part's boundary, and how long it may be
	near := text[:min(len(text), i+reach)]
	start, end, ok := quotedAt(near, i+1)
	if !ok {
		start, end = i+1, indexAny(near, i+1, "; \r\n")
	}
	if !n.HasField(Unescape(text[start:end])) {
		return Span{}, false
	}
	head := "\n" + text[max(0, i-reach):i]
	line := strings.LastIndex(head, "\n--")
	if line < 0 || !strings.Contains(strings.ToLower(head[line:]), "content-disposition") {
		return Span{}, false
	}
	boundary := strings.TrimRight(head[line:indexAny(head, line+1, "\r\n")], " \t")

	for start = after(text, end, "\n"); start < len(text); {
		blank := text[start] == '\r' || text[start] == '\n'
		if start = after(text, start, "\n"); blank {
			break
		}
	}
	content, _, _ := strings.Cut(text[start:], boundary)
	return Span{start, start + len(strings.TrimSuffix(content, "\r")), Hidden}, true
}
