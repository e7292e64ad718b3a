package config

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	fencedCode   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	inlineCode   = regexp.MustCompile("`[^`\n]*`")
	linkTarget   = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingText  = regexp.MustCompile(`(?m)^#+ +(.*)$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestEveryLinkInTheManualResolves(t *testing.T) {
	root := os.DirFS("../..")
	for _, page := range pagesMatching(t, root, "*.md", "docs/*.md", "examples/*/*.md") {
		for _, link := range relativeLinks(prose(t, root, page)) {
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}
			if _, err := fs.Stat(root, target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.Contains(anchors(prose(t, root, target)), anchor) {
				t.Errorf("%s links to %s, but %s has no such heading", page, link, target)
			}
		}
	}
}

func TestReadmeLinksEveryPage(t *testing.T) {
	root := os.DirFS("../..")
	links := relativeLinks(prose(t, root, "README.md"))
	for _, page := range pagesMatching(t, root, "docs/*.md") {
		if !slices.Contains(links, page) {
			t.Errorf("README.md has no link to %s", page)
		}
	}
}

func pagesMatching(t *testing.T, root fs.FS, patterns ...string) []string {
	t.Helper()
	var pages []string
	for _, pattern := range patterns {
		found, err := fs.Glob(root, pattern)
		if len(found) == 0 {
			t.Fatalf("no page matches %s: %v", pattern, err)
		}
		pages = append(pages, found...)
	}
	return pages
}

// prose returns a page without its blocks of code.
func prose(t *testing.T, root fs.FS, page string) string {
	t.Helper()
	text, err := fs.ReadFile(root, page)
	if err != nil {
		t.Fatal(err)
	}
	return fencedCode.ReplaceAllString(string(text), "")
}

func relativeLinks(text string) []string {
	var links []string
	for _, match := range linkTarget.FindAllStringSubmatch(inlineCode.ReplaceAllString(text, ""), -1) {
		if !strings.Contains(match[1], ":") {
			links = append(links, match[1])
		}
	}
	return links
}

// anchors names a page's headings as GitHub does, which numbers those that repeat.
func anchors(text string) []string {
	var names []string
	seen := map[string]int{}
	for _, match := range headingText.FindAllStringSubmatch(text, -1) {
		name := strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		if repeats := seen[name]; repeats > 0 {
			names = append(names, name+"-"+strconv.Itoa(repeats))
		} else {
			names = append(names, name)
		}
		seen[name]++
	}
	return names
}
