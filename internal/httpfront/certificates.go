package httpfront

import (
	"crypto/tls"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
	"github.com/ucdn/ucdn/router"
)

const maxPEMSize = 1 << 20

type certificate struct {
	tls.Certificate
	file string
}

// certificates is one configuration's set, indexed for SNI.
type certificates struct {
	all    []*certificate
	byName map[string][]*certificate // wildcards under "*.example.com"
}

// TLSConfig returns a server configuration that follows reloads.
func (f *Front) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		NextProtos: []string{"h2", "http/1.1"},
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			return f.certificates.Load().choose(hello)
		},
	}
}

func loadCertificates(cfg *config.Config, report *diag.Report) *certificates {
	set := &certificates{byName: map[string][]*certificate{}}
	for i := range cfg.TLS.Certificates {
		files := &cfg.TLS.Certificates[i]
		loaded := loadCertificate(cfg, files, report)
		if loaded == nil {
			continue
		}
		if time.Now().After(loaded.Leaf.NotAfter) {
			report.Warnf("%s: the certificate expired on %s", cfg.Place(&files.Cert), loaded.Leaf.NotAfter.Format(time.DateOnly))
		}
		set.all = append(set.all, loaded)
		for _, name := range loaded.Leaf.DNSNames {
			name = strings.ToLower(name)
			set.byName[name] = append(set.byName[name], loaded)
		}
	}
	return set
}

func loadCertificate(cfg *config.Config, files *config.Certificate, report *diag.Report) *certificate {
	read := func(path *config.Path) ([]byte, bool) {
		content, err := textfile.Read(string(*path), maxPEMSize)
		if err != nil {
			report.Errorf("%s: %v", cfg.Place(path), err)
		}
		return content, err == nil
	}
	chain, haveChain := read(&files.Cert)
	key, haveKey := read(&files.Key)
	if !haveChain || !haveKey {
		return nil
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		report.Errorf("%s: %s and %s are not a PEM certificate and its key: %v", cfg.Place(&files.Cert), files.Cert, files.Key, err)
		return nil
	}
	return &certificate{pair, string(files.Cert)}
}

// choose prefers an exact name to a wildcard, and among equals the first whose
// key type the client can use.
func (s *certificates) choose(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	name := router.CleanHost(hello.ServerName)
	_, parent, _ := strings.Cut(name, ".")
	named := slices.Concat(s.byName[name], s.byName["*."+parent])
	for _, c := range named {
		if hello.SupportsCertificate(&c.Certificate) == nil {
			return &c.Certificate, nil
		}
	}
	if len(s.all) == 0 {
		return nil, errors.New("no certificate is configured")
	}
	return &s.all[0].Certificate, nil
}
