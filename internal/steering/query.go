package steering

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A Purpose is why a player asks for a manifest's URL. It is also the query
// key that carries the session.
type Purpose string

// The purposes.
const (
	NewViewer Purpose = ""
	Poll      Purpose = "_ucdn_steer"
	Reload    Purpose = "_ucdn_reload" // of a live MPD
)

var (
	sessionPattern = regexp.MustCompile(fmt.Sprintf(`^[0-9a-f]{1,16}(~[A-Za-z0-9._-]{1,63}){2,%d}$`, 1+MaxPathways))
	errBadSession  = errors.New("the steering session is not one that this router wrote; load the manifest again")
)

// AddTo returns a URL that brings the session back.
func (s Session) AddTo(manifestURL string, purpose Purpose) string {
	separator := "?"
	if strings.Contains(manifestURL, "?") {
		separator = "&"
	}
	return fmt.Sprintf("%s%s%s=%x~%s~%s", manifestURL, separator, purpose, s.Viewer, s.Current, strings.Join(s.Declared, "~"))
}

// Cut takes the session, and what players add to a poll, out of a path and
// query. The rest keeps its bytes.
func Cut(uri string) (rest string, purpose Purpose, s Session, err error) {
	path, query, _ := strings.Cut(uri, "?")
	var kept []string
	var token, reported string
	for pair := range strings.SplitSeq(query, "&") {
		switch key, value, _ := strings.Cut(pair, "="); key {
		case string(Poll), string(Reload):
			// A player may copy the query of a reloaded MPD to its polls.
			if purpose != Poll {
				purpose, token = Purpose(key), value
			}
		case "_HLS_pathway", "_DASH_pathway":
			reported = value
		case "_HLS_throughput", "_DASH_throughput":
		default:
			kept = append(kept, pair)
		}
	}
	if purpose == NewViewer {
		return uri, NewViewer, Session{}, nil
	}
	if rest = path; kept != nil {
		rest += "?" + strings.Join(kept, "&")
	}
	if s, err = parseSession(token); err == nil {
		s.believe(reported)
	}
	return rest, purpose, s, err
}

func parseSession(token string) (Session, error) {
	token, err := url.QueryUnescape(token)
	if err != nil || !sessionPattern.MatchString(token) {
		return Session{}, errBadSession
	}
	fields := strings.Split(token, "~")
	viewer, err := strconv.ParseUint(fields[0], 16, 64)
	return Session{Viewer: viewer, Current: fields[1], Declared: fields[2:]}, err
}

// believe follows a player that has changed pathway by itself, as after errors.
// DASH players list, in quotes, all that they used since the last poll.
func (s *Session) believe(reported string) {
	reported, _ = url.QueryUnescape(reported) // Empty if malformed, which reports nothing.
	used := strings.FieldsFunc(reported, func(r rune) bool { return r == ',' || r == '"' || r == ' ' })
	if slices.Contains(used, s.Current) {
		return
	}
	for _, id := range used {
		if slices.Contains(s.Declared, id) {
			s.Current = id
		}
	}
}
