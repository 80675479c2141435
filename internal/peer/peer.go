// Package peer tells which upstream CDN sent a request.
package peer

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/fetch"
)

// An Upstream is a CDN that may delegate to us.
type Upstream struct {
	Name       string
	services   []string
	token      []byte // its SHA-256, which compares in constant time whatever the length
	roots      *x509.CertPool
	clientName string
}

// MayUse reports whether the upstream may delegate a service.
func (u *Upstream) MayUse(service string) bool {
	return len(u.services) == 0 || slices.Contains(u.services, service)
}

// Upstreams are those of one config.
type Upstreams []*Upstream

// Load reads the upstreams' credentials.
func Load(cfg *config.Config, report *diag.Report) Upstreams {
	var all Upstreams
	for i := range cfg.Upstreams {
		c := &cfg.Upstreams[i]
		all = all.With(c.Name, &c.BearerTokenFile, &c.ClientCAFile, c.ClientName, cfg, report)
		all[i].services = c.Services
	}
	return all
}

// With returns all and one more CDN, whose credentials are fields of cfg.
func (all Upstreams) With(name string, tokenFile, caFile *config.Path, clientName config.Host, cfg *config.Config, report *diag.Report) Upstreams {
	u := &Upstream{Name: name, clientName: string(clientName)}
	token, err := fetch.ReadToken(*tokenFile)
	if err != nil {
		report.Errorf("%s: %v", cfg.Place(tokenFile), err)
	} else if token != "" {
		u.token = digest(token)
	}
	var rootsErr error
	if u.roots, _, rootsErr = fetch.ReadRoots(*caFile); rootsErr != nil {
		report.Errorf("%s: %v", cfg.Place(caFile), rootsErr)
	}
	if err != nil || rootsErr != nil {
		u = &Upstream{Name: name} // Half of the credentials must not be enough.
	}
	for _, other := range all {
		if u.token != nil && slices.Equal(u.token, other.token) {
			report.Errorf("%s: %q has the same token", cfg.Place(tokenFile), other.Name)
		}
	}
	return append(all, u)
}

func digest(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// Identify returns the upstream all of whose credentials r shows, or nil.
func (all Upstreams) Identify(r *http.Request) *Upstream {
	var token []byte
	if scheme, value, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		token = digest(strings.TrimSpace(value))
	}
	for _, u := range all {
		switch {
		case u.token == nil && u.roots == nil:
		case u.token != nil && subtle.ConstantTimeCompare(u.token, token) != 1:
		case u.roots != nil && !u.ownsCertificate(r.TLS):
		default:
			return u
		}
	}
	return nil
}

// ownsCertificate verifies the client's chain. The handshake has only proved
// that the client holds the key, since each upstream has its own roots.
func (u *Upstream) ownsCertificate(conn *tls.ConnectionState) bool {
	if conn == nil || len(conn.PeerCertificates) == 0 {
		return false
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range conn.PeerCertificates[1:] {
		intermediates.AddCert(certificate)
	}
	_, err := conn.PeerCertificates[0].Verify(x509.VerifyOptions{
		DNSName:       u.clientName,
		Roots:         u.roots,
		Intermediates: intermediates,
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return err == nil
}

// Challenge sets the header that goes with a 401.
func Challenge(w http.ResponseWriter) { w.Header().Set("WWW-Authenticate", `Bearer realm="cdni"`) }
