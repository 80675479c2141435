package metadata

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/idna"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/mel"
)

// Endpoint is a host name or an IP address with an optional port, in lower case.
type Endpoint string

var hostName = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}$`)

func (e *Endpoint) decode(_ *decoder, n jsondoc.Node) {
	const longestName = 253
	text := strings.ToLower(n.Text())
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host = text
	}
	host = strings.TrimSuffix(strings.Trim(host, "[]"), ".")
	if ascii, err := idna.Punycode.ToASCII(host); err == nil {
		host = ascii
	}
	addr, addrErr := netip.ParseAddr(host)
	number, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case strings.ContainsAny(text, "/@"):
		// Not quoted, since a URL may have a password in it.
		n.Errorf("expected a host with an optional port, not a URL")
	case strings.Contains(host, "*"):
		n.Errorf("RFC 8006 has no wildcard hosts; a file that holds only a HostMetadata serves all of a service's hosts")
	case addr.Zone() != "" || addrErr != nil && (len(host) > longestName || !hostName.MatchString(host)):
		n.Errorf("%.60q is not a host name or an IP address", text)
	case port != "" && (portErr != nil || number == 0):
		n.Errorf("%.60q is not a port", port)
	case port != "":
		*e = Endpoint(net.JoinHostPort(host, port))
	default:
		*e = Endpoint(host)
	}
}

// Protocol is a delivery or acquisition protocol in lower case, such as "https/1.1".
type Protocol string

func (p *Protocol) decode(_ *decoder, n jsondoc.Node) {
	registered := []string{"http/1.1", "https/1.1"}
	*p = Protocol(strings.ToLower(n.Text()))
	switch scheme := p.scheme(); {
	case *p == "":
		n.Errorf("the protocol is empty")
	case scheme != "http" && scheme != "https":
		n.Warnf("%.60q is not a registered protocol%s", *p, diag.Suggest(string(*p), registered))
	case string(*p) == scheme:
		*p += "/1.1"
		n.Warnf("%q is read as %q", scheme, *p)
	}
}

func (p Protocol) scheme() string {
	scheme, _, _ := strings.Cut(string(p), "/")
	return scheme
}

// ErrorCode is an HTTP status from 400 to 599. The drafts write it as a string.
type ErrorCode string

func (c *ErrorCode) decode(_ *decoder, n jsondoc.Node) {
	status, err := strconv.Atoi(n.Text())
	if err != nil || status < 400 || status > 599 {
		n.Errorf("%.60q is not an HTTP error status (400 to 599)", n.Text())
	}
	*c = ErrorCode(strconv.Itoa(status))
}

// Token is the name of an HTTP header or method.
type Token string

func (t *Token) decode(_ *decoder, n jsondoc.Node) {
	if *t = Token(n.Text()); !httpguts.ValidHeaderFieldName(string(*t)) {
		n.Errorf("%.60q is not a header or method name", *t)
	}
}

// Secret is an origin's credential. Printing and marshalling never show it.
type Secret struct {
	text *string // a pointer, so that fmt cannot reach it through an unexported field either
}

// Reveal returns the credential.
func (s Secret) Reveal() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

// Format prints a placeholder, whatever the verb.
func (Secret) Format(out fmt.State, _ rune) { _, _ = io.WriteString(out, hiddenText) }

// MarshalText returns a placeholder.
func (Secret) MarshalText() ([]byte, error) { return []byte(hiddenText), nil }

func (s *Secret) decode(_ *decoder, n jsondoc.Node) {
	s.text = new(n.Text())
	if *s.text == "" || !httpguts.ValidHeaderFieldValue(*s.text) {
		n.Errorf("the secret is empty or has a control character")
	}
}

// Dynamic is a property that is either a literal or an expression.
type Dynamic struct {
	Literal    string
	Expression *mel.Program // nil for a literal
}

func decodeDynamic(value, isExpression jsondoc.Node) *Dynamic {
	switch {
	case !value.Exists():
		return nil
	case !isExpression.Bool(false):
		return &Dynamic{Literal: value.Exact()}
	}
	if program := compile(value); program != nil {
		return &Dynamic{Expression: program}
	}
	return nil
}

// Eval returns the literal or the expression's value as text. For nil, and for
// a nil *Dynamic, present is false.
func (v *Dynamic) Eval(env *mel.Env) (text string, present bool, err error) {
	switch {
	case v == nil:
		return "", false, nil
	case v.Expression == nil:
		return v.Literal, true, nil
	}
	value, err := v.Expression.Eval(env)
	if err != nil || value.IsNil() {
		return "", false, err
	}
	return value.String(), true, nil
}

func (v *Dynamic) isLiteral() bool { return v != nil && v.Expression == nil }

func (v *Dynamic) uses() mel.Uses {
	if v == nil || v.Expression == nil {
		return 0
	}
	return v.Expression.Uses()
}
