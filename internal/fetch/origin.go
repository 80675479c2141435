package fetch

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	maxPEMSize    = 4 << 20
	maxHeaderSize = 64 << 10
)

// An origin is a server that the operator configured. It alone gets its
// credentials, and it may be on any network.
type origin struct {
	name          string
	authorization string
	secrets       []string
	transport     *http.Transport
	digest        [sha256.Size]byte // of the endpoint and the content of its files
}

// Origin returns the scheme, host and port of a URL in one spelling, or "" if it has none.
func Origin(rawURL string) string {
	u, err := url.Parse(rawURL)
	if err != nil {
		return ""
	}
	return originOf(u)
}

func originOf(u *url.URL) string {
	port := u.Port()
	switch {
	case u.Hostname() == "", u.Scheme != "http" && u.Scheme != "https":
		return ""
	case port == "" && u.Scheme == "https":
		port = "443"
	case port == "":
		port = "80"
	}
	return u.Scheme + "://" + net.JoinHostPort(strings.ToLower(u.Hostname()), port)
}

// Inherit gives an endpoint without credentials those of the first of others
// that has the same origin, so that a dCDN's token is configured once.
func Inherit(endpoint config.Endpoint, others []config.Endpoint) config.Endpoint {
	for _, other := range others {
		if Origin(other.URL) != Origin(endpoint.URL) {
			continue
		}
		if u, err := url.Parse(endpoint.URL); err == nil && u.User == nil && endpoint.BearerTokenFile == "" {
			endpoint.BearerTokenFile = other.BearerTokenFile
			if theirs, err := url.Parse(other.URL); err == nil && theirs.User != nil {
				u.User = theirs.User
				endpoint.URL = u.String()
			}
		}
		if endpoint.CertFile == "" {
			endpoint.CertFile, endpoint.KeyFile = other.CertFile, other.KeyFile
		}
		if endpoint.CAFile == "" {
			endpoint.CAFile = other.CAFile
		}
		break
	}
	return endpoint
}

func newOrigin(endpoint config.Endpoint) (*origin, error) {
	u, err := url.Parse(endpoint.URL)
	if err != nil || originOf(u) == "" {
		return nil, errors.New("expected a URL that starts with http:// or https://")
	}
	o := &origin{name: originOf(u), transport: newTransport(&net.Dialer{})}
	o.transport.Proxy = http.ProxyFromEnvironment
	tokenErr := o.setAuthorization(endpoint.BearerTokenFile, u)
	roots, rootsPEM, rootsErr := ReadRoots(endpoint.CAFile)
	certificates, certErr := readCertificate(endpoint.CertFile, endpoint.KeyFile)
	o.transport.TLSClientConfig = &tls.Config{RootCAs: roots, Certificates: certificates}
	identity := fmt.Appendf(rootsPEM, "%q %q", endpoint, o.authorization)
	for _, certificate := range certificates {
		identity = fmt.Appendf(identity, "%x", certificate.Certificate)
	}
	o.digest = sha256.Sum256(identity)
	return o, errors.Join(tokenErr, rootsErr, certErr)
}

func (o *origin) setAuthorization(tokenFile config.Path, u *url.URL) error {
	token, err := ReadToken(tokenFile)
	if token != "" {
		o.authorization, o.secrets = "Bearer "+token, []string{token}
	} else if u.User != nil {
		password, _ := u.User.Password()
		basic := base64.StdEncoding.EncodeToString([]byte(u.User.Username() + ":" + password))
		o.authorization, o.secrets = "Basic "+basic, []string{basic, password}
	}
	o.secrets = append(o.secrets, u.RawQuery)
	return err
}

// ReadToken reads a bearer token, which may have been pasted with its "Bearer".
func ReadToken(file config.Path) (string, error) {
	token, err := file.Secret()
	if scheme, rest, ok := strings.Cut(token, " "); ok && strings.EqualFold(scheme, "bearer") {
		token = strings.TrimSpace(rest)
	}
	return token, err
}

// ReadRoots reads a file of PEM roots. An empty path gives nil, the system's.
func ReadRoots(file config.Path) (roots *x509.CertPool, pem []byte, err error) {
	if file == "" {
		return nil, nil, nil
	}
	if pem, err = textfile.Read(string(file), maxPEMSize); err != nil {
		return nil, nil, err
	}
	if roots = x509.NewCertPool(); !roots.AppendCertsFromPEM(pem) {
		return nil, nil, fmt.Errorf("%s: holds no PEM certificate", file)
	}
	return roots, pem, nil
}

func readCertificate(certFile, keyFile config.Path) ([]tls.Certificate, error) {
	if certFile == "" {
		return nil, nil
	}
	certPEM, certErr := textfile.Read(string(certFile), maxPEMSize)
	keyPEM, keyErr := textfile.Read(string(keyFile), maxPEMSize)
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, err
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return []tls.Certificate{certificate}, nil
}

func newTransport(dialer *net.Dialer) *http.Transport {
	// A dial outlives the request that started it, so it needs bounds of its own.
	dialer.Timeout = 30 * time.Second
	return &http.Transport{
		DialContext:            dialer.DialContext,
		TLSHandshakeTimeout:    30 * time.Second,
		ForceAttemptHTTP2:      true,
		HTTP2:                  &http.HTTP2Config{SendPingTimeout: 15 * time.Second}, // or every retry reuses a dead connection
		DisableCompression:     true,                                                 // readBody unpacks, within a limit
		MaxResponseHeaderBytes: maxHeaderSize,
		MaxIdleConns:           64,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        90 * time.Second,
	}
}
