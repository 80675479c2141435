// Package si scales numbers for people to read.
package si

// Scale returns v as a number that fits three digits, and its SI prefix.
func Scale(v float64) (scaled float64, prefix string) {
	prefixes := []string{"", "k", "M", "G", "T", "P", "E"}
	for v >= 999.5 && len(prefixes) > 1 {
		v, prefixes = v/1000, prefixes[1:]
	}
	return v, prefixes[0]
}
