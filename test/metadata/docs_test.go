package metadata_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

var (
	// A paragraph that starts with a file's name introduces its content.
	documentedFile    = regexp.MustCompile("(?s)\n\n`(\\w+\\.(?:yaml|json|token))`[^\n]*:\n\n```\\w+\n(.*?)```")
	documentedCommand = regexp.MustCompile("(?m)^\\$ ucdn (.*)\n((?:[^$`\n].*\n)*)")
)

// runPage runs a page's commands beside its files. Each must print the lines
// that the page shows, and the result is all that they printed.
func runPage(t *testing.T, name string) (printed string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	files := testkit.Files{}
	for _, file := range documentedFile.FindAllStringSubmatch(string(page), -1) {
		files[file[1]] = file[2]
	}
	dir, binary := testkit.Dir(t, files), testkit.Binary(t)
	for _, command := range documentedCommand.FindAllStringSubmatch(string(page), -1) {
		got := testkit.Run(t, dir, "sh", "-c", `"$0" `+command[1], binary)
		if got.Code != 0 {
			t.Errorf("ucdn %s: %+v", command[1], got)
		}
		mustContain(t, got.Stdout, strings.Split(command[2], "...\n")...)
		printed += got.Stdout
	}
	return printed
}

func TestMELPage(t *testing.T) {
	t.Parallel()
	mustContain(t, runPage(t, "mel.md"), "789-gold")
}

func TestMetadataPage(t *testing.T) {
	t.Parallel()
	mustContain(t, runPage(t, "metadata.md"), "awsv4auth", "MI.ProtocolACL")
}
