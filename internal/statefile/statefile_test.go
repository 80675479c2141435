package statefile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

func TestOpensTheStoredFormat(t *testing.T) {
	dir := Open(testkit.Dir(t, testkit.Files{
		"good.state": "ucdn-state 1 3610a686\nhello", "cut.state": "ucdn-state 1 3610a686\nhel", "empty.state": "",
	}))
	if data, version, err := dir.Load("good"); string(data) != "hello" || version != 1 || err != nil {
		t.Errorf("got %q, %d, %v", data, version, err)
	}
	for _, name := range []string{"cut", "empty"} {
		if _, _, err := dir.Load(name); err == nil || !strings.Contains(err.Error(), name+".state: the state file is truncated") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNamesStayInsideTheFolder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	dir := Open(path)
	if err := dir.Save("../a/b", 2, []byte("x")); err != nil {
		t.Fatal(err)
	}
	if files, _ := os.ReadDir(path); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}
	if data, version, err := dir.Load("../a/b"); string(data) != "x" || version != 2 || err != nil {
		t.Errorf("got %q, %d, %v", data, version, err)
	}
	if err := errors.Join(dir.Remove("../a/b"), dir.Remove("../a/b")); err != nil {
		t.Error(err)
	}
	if _, _, err := dir.Load("../a/b"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after Remove: %v", err)
	}
}
