package testkit

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// Files are file contents by relative path.
type Files = map[string]string

// WriteFile replaces a file atomically, making its folder if need be.
func WriteFile(tb testing.TB, path, content string) {
	tb.Helper()
	err := os.MkdirAll(filepath.Dir(path), 0o755)
	if err == nil {
		err = os.WriteFile(path+".new", []byte(content), 0o644)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	if err != nil {
		tb.Fatal(err)
	}
}

// Dir returns a temporary folder that holds files.
func Dir(tb testing.TB, files Files) string {
	tb.Helper()
	dir := tb.TempDir()
	for name, content := range files {
		WriteFile(tb, filepath.Join(dir, name), content)
	}
	return dir
}

func lock(path string) (unlock func(), err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	return func() { file.Close() }, syscall.Flock(int(file.Fd()), syscall.LOCK_EX)
}
