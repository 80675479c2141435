package fetch

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// ErrTooLarge marks an answer beyond the request's limit.
var ErrTooLarge = errors.New("larger than the limit")

var gzipMagic = []byte{0x1f, 0x8b}

// readBody goes by the content, not by Content-Encoding, to tell gzip: servers
// send .gz files unlabelled, and proxies unpack without removing the label.
func readBody(response *http.Response, limit int64) ([]byte, error) {
	switch encoding := strings.ToLower(response.Header.Get("Content-Encoding")); encoding {
	case "br", "zstd", "deflate", "compress":
		return nil, fmt.Errorf("the answer is encoded with %s, though we accept only gzip", encoding)
	}
	if response.ContentLength > limit {
		return nil, tooLarge(limit)
	}
	body, err := readAll(io.LimitReader(response.Body, limit+1), response.ContentLength)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("the connection closed before the end of the answer")
	case err != nil:
		return nil, err
	case int64(len(body)) > limit:
		return nil, tooLarge(limit)
	case bytes.HasPrefix(body, gzipMagic):
		return gunzip(body, limit)
	}
	return body, nil
}

// readAll allocates once if the size is known, which is when it is not negative.
func readAll(source io.Reader, size int64) ([]byte, error) {
	if size < 0 {
		return io.ReadAll(source)
	}
	content := make([]byte, size)
	_, err := io.ReadFull(source, content)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return content, err
}

// gunzip unpacks twice: first to measure, so that a bomb is refused without
// costing memory, and then into a buffer of the right size.
func gunzip(packed []byte, limit int64) ([]byte, error) {
	var size int64
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		size, err = io.Copy(io.Discard, io.LimitReader(reader, limit+1))
	}
	if err == nil {
		err = reader.Reset(bytes.NewReader(packed))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("broken gzip: %w", err)
	case size > limit:
		return nil, fmt.Errorf("%w once unpacked", tooLarge(limit))
	}
	return readAll(reader, size)
}

func tooLarge(limit int64) error { return fmt.Errorf("%w of %d bytes", ErrTooLarge, limit) }
