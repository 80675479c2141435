package textfile

import (
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/ucdn/ucdn/internal/testkit"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const text = "city: Malmö\n"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, _ := e.NewEncoder().Bytes([]byte(text))
		if got, err := Decode(saved); string(got) != text || err != nil {
			t.Errorf("%v: got %q, %v", e, got, err)
		}
	}
}

func TestErrorsNameTheFileAndTheCause(t *testing.T) {
	dir := testkit.Dir(t, testkit.Files{"big": "0123456789"})
	for path, want := range map[string]string{
		filepath.Join(dir, "big"): "larger than the limit of 9 bytes", filepath.Join(dir, "none"): "no such file or directory",
		"/dev/zero": "larger than the limit of 9 bytes",
	} {
		if _, err := Read(path, 9); err == nil || err.Error() != path+": "+want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
