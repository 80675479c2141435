// Package diag collects the faults of a file, so that all are listed at once.
package diag

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxListed bounds a report, since a partner's document can hold millions of faults.
const maxListed = 200

// Report collects errors and warnings, each listed once. The zero value is
// ready to use. It is not safe for concurrent use.
type Report struct {
	errors, warnings list
}

type list struct {
	lines    []string
	unlisted int
}

func (l *list) addf(format string, args ...any) {
	if len(l.lines) >= maxListed {
		l.unlisted++
		return
	}
	if line := fmt.Sprintf(format, args...); !slices.Contains(l.lines, line) {
		l.lines = append(l.lines, line)
	}
}

func (l *list) all() []string {
	if l.unlisted == 0 {
		return slices.Clone(l.lines)
	}
	return append(slices.Clone(l.lines), fmt.Sprintf("and %d more", l.unlisted))
}

// Errorf records a fault that makes the input unusable.
func (r *Report) Errorf(format string, args ...any) { r.errors.addf(format, args...) }

// Warnf records a fault that the input survives.
func (r *Report) Warnf(format string, args ...any) { r.warnings.addf(format, args...) }

// Add records err unless it is nil.
func (r *Report) Add(err error) {
	if err != nil {
		r.Errorf("%v", err)
	}
}

// AddWarnings records warnings that were collected elsewhere.
func (r *Report) AddWarnings(warnings []string) {
	for _, warning := range warnings {
		r.Warnf("%s", warning)
	}
}

// Err returns every error, one to a line, or nil.
func (r *Report) Err() error {
	if len(r.errors.lines) == 0 {
		return nil
	}
	return errors.New(strings.Join(r.errors.all(), "\n"))
}

// Warnings returns the warnings in the order in which they were found.
func (r *Report) Warnings() []string { return r.warnings.all() }

// Suggest returns `; did you mean "x"?` for the known word nearest to word, or
// "" if none is near.
func Suggest(word string, known []string) string {
	const longestWord = 100
	if len(word) > longestWord {
		return ""
	}
	best, bestDistance := "", len(word)/3+2
	for _, candidate := range known {
		distance := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(candidate))
		if distance < bestDistance {
			best, bestDistance = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}
