package chain

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
)

type identity struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// issue adds NAME.pem and NAME.key to files. With no issuer it makes a root.
func issue(t *testing.T, files testkit.Files, name, dnsName string, issuer *identity) *identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	id := &identity{key: key, certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{dnsName}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotAfter: time.Now().Add(time.Hour), IsCA: issuer == nil, BasicConstraintsValid: true,
	}}
	if issuer == nil {
		issuer = id
	}
	certificate, err := x509.CreateCertificate(rand.Reader, id.certificate, issuer.certificate, key.Public(), issuer.key)
	if err != nil {
		t.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	files[name+".pem"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	files[name+".key"] = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	return id
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"token": token}
	root := issue(t, files, "root", "root.example", nil)
	issue(t, files, "server", "lower.example", root)
	issue(t, files, "upper", "upper.example", root)
	issue(t, files, "strict", "strict.example", root)
	issue(t, files, "sibling", "sibling.example", root)
	issue(t, files, "forged", "upper.example", nil)
	r := testkit.Start(t, `
listen: {cdni-tls: "127.0.0.1:0"}
tls: {certificates: [{cert-file: server.pem, key-file: server.key}]}
provider-id: AS64501:0
cascade: {}
upstreams:
  - {name: upper, client-ca-file: root.pem, client-name: upper.example}
  - {name: strict, client-ca-file: root.pem, client-name: strict.example, bearer-token-file: token}
services: [{name: video, hosts: [video.example], fallback: {host: own.example}}]
`, files)
	for _, c := range []struct{ certificate, token, want string }{
		{"upper", "", "200"},
		{"strict", token, "200"},
		{"strict", "", "401"},
		{"", token, "401"},
		{"sibling", "", "401"},
		{"forged", "", "401"},
	} {
		args := []string{"-o", "/dev/null", "-w", "%{http_code}", "--cacert", filepath.Join(r.Dir, "root.pem"), "-H", "Authorization: Bearer " + c.token}
		if path := filepath.Join(r.Dir, c.certificate); c.certificate != "" {
			args = append(args, "--cert", path+".pem", "--key", path+".key")
		}
		if got := testkit.Curl(t, append(args, "https://"+r.CDNITLS+"/fci")...); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
