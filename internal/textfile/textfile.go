// Package textfile reads text as people really save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read returns a file as UTF-8. A file of more than limit bytes is refused.
// Errors name the file.
func Read(path string, limit int64) ([]byte, error) {
	data, err := readAtMost(path, limit)
	if err == nil {
		data, err = Decode(data)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

func readAtMost(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	tooLarge := fmt.Errorf("larger than the limit of %d bytes", limit)
	if info.Size() > limit {
		return nil, tooLarge
	}
	content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := content.ReadFrom(io.LimitReader(file, limit+1)); err != nil {
		return nil, err
	}
	if int64(content.Len()) > limit {
		return nil, tooLarge
	}
	return content.Bytes(), nil
}

// Decode converts UTF-16 and UTF-32 to UTF-8, and drops a byte order mark and
// the end-of-file mark of DOS tools. UTF-8 is not copied.
func Decode(data []byte) ([]byte, error) {
	if wide := detect(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("broken UTF-16 or UTF-32 text: %w", err)
		}
	}
	return bytes.TrimSuffix(bytes.TrimLeft(data, "\uFEFF"), []byte{0x1a}), nil
}

// detect goes by the mark or, without one, by the zero bytes of a first
// character that is ASCII, as it is in every format that we read.
func detect(data []byte) encoding.Encoding {
	switch {
	case len(data) >= 4 && data[0] != 0 && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case len(data) >= 4 && data[0] == 0 && data[1] == 0 && data[3] != 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
