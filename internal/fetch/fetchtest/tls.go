package fetchtest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net"
	"testing"
	"time"
)

// An Identity is a self-signed certificate for 127.0.0.1 and its key, in PEM.
type Identity struct{ Cert, Key string }

// NewIdentity makes an identity that serves for both ends of a connection.
func NewIdentity(tb testing.TB) Identity {
	tb.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	check(tb, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, DNSNames: []string{"video.ucdn.example"},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(tb, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(tb, err)
	return Identity{
		Cert: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		Key:  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
}

// NewTLSSite starts an HTTPS site. If clientCert is not empty, the site accepts only that certificate.
func NewTLSSite(tb testing.TB, server Identity, clientCert string) *Site {
	tb.Helper()
	certificate, err := tls.X509KeyPair([]byte(server.Cert), []byte(server.Key))
	check(tb, err)
	s := newSite(tb)
	s.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}}
	if clientCert != "" {
		s.TLS.ClientAuth, s.TLS.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		s.TLS.ClientCAs.AppendCertsFromPEM([]byte(clientCert))
	}
	s.EnableHTTP2, s.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	s.StartTLS()
	return s
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
