package bind

import "strings"

// Nearest returns the known word that was most likely meant, or "" if none is close.
func Nearest(word string, known []string) string {
	const longest = 64
	if len(word) > longest {
		return ""
	}
	word = strings.ToLower(word)
	nearest, least := "", max(1, len(word)/3)+1
	for _, candidate := range known {
		if d := distance(word, strings.ToLower(candidate)); d < least {
			nearest, least = candidate, d
		}
	}
	for _, candidate := range known { // a word left out or added, as in "timeout" for "idle_timeout"
		if nearest == "" && (hasPart(candidate, word) || hasPart(word, candidate)) {
			nearest = candidate
		}
	}
	return nearest
}

func hasPart(whole, part string) bool {
	return 2*len(part) >= len(whole) && strings.Contains("_"+whole+"_", "_"+part+"_")
}

// distance counts the insertions, deletions, replacements and swaps that turn a into b.
func distance(a, b string) int {
	older, last, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range last {
		last[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			replace := last[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, last[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, last, row = last, row, older
	}
	return last[len(b)]
}
