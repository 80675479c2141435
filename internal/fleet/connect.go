package fleet

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	maxPEMSize = 1 << 20
	poolSize   = 2
)

// The library would write to standard error. Its errors also reach us, and are
// logged once.
var silenceLibrary = sync.OnceFunc(logging.Disable)

// settings is a fleet section with its files read.
type settings struct {
	config.Fleet
	credentials
	connect func() redis.UniversalClient
}

type credentials struct {
	password, sentinelPassword string
	roots                      *x509.CertPool
	certificates               []tls.Certificate
	pemDigest                  [sha256.Size]byte
}

// sameAs reports whether a connection made under s can go on under other.
func (s *settings) sameAs(other *settings) bool {
	if s == nil || other == nil {
		return s == other
	}
	return s.Fleet == other.Fleet && s.password == other.password &&
		s.sentinelPassword == other.sentinelPassword && s.pemDigest == other.pemDigest
}

func loadSettings(cfg *config.Config, report *diag.Report) *settings {
	f := cfg.Fleet
	if f == nil {
		return nil
	}
	fail := func(field any, err error) {
		if err != nil {
			report.Errorf("%s: %v", cfg.Place(field), err)
		}
	}
	s := &settings{Fleet: *f}
	for path, secret := range map[*config.Path]*string{&f.PasswordFile: &s.password, &f.SentinelPasswordFile: &s.sentinelPassword} {
		if *path != "" {
			var err error
			*secret, err = path.Secret()
			fail(path, err)
		}
	}
	fail(&f.CAFile, s.readRoots(f.CAFile))
	fail(&f.ClientCert, s.readCertificate(f.ClientCert, f.ClientKey))
	fail(&f.Redis, s.parseURL())
	return s
}

func (c *credentials) readPEM(path config.Path) ([]byte, error) {
	data, err := textfile.Read(string(path), maxPEMSize)
	c.pemDigest = sha256.Sum256(append(c.pemDigest[:], data...))
	return data, err
}

func (c *credentials) readRoots(path config.Path) error {
	if path == "" {
		return nil
	}
	data, err := c.readPEM(path)
	if c.roots = x509.NewCertPool(); err == nil && !c.roots.AppendCertsFromPEM(data) {
		return fmt.Errorf("%s holds no PEM certificate", path)
	}
	return err
}

func (c *credentials) readCertificate(certPath, keyPath config.Path) error {
	if certPath == "" {
		return nil
	}
	cert, certErr := c.readPEM(certPath)
	key, keyErr := c.readPEM(keyPath)
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	c.certificates = []tls.Certificate{pair}
	return err
}

// secure adds our certificates to the TLS settings of a rediss:// URL.
func (c *credentials) secure(t *tls.Config) {
	if t != nil {
		// Each sentinel and cluster node is checked against the name it is dialled by.
		t.ServerName, t.RootCAs, t.Certificates = "", c.roots, c.certificates
	}
}

// parseURL sets connect. The next exchange is the retry, so the client makes none.
func (s *settings) parseURL() error {
	// Either error would quote the URL or a part of it, which may be a password.
	u, err := url.Parse(s.Redis)
	if err != nil || u.Opaque != "" || u.Scheme == "" || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return errors.New("expected a URL such as redis://host:6379; write special characters in a password as %XX")
	}
	if u.Host == "" && u.Scheme != "unix" {
		return errors.New("the URL names no host")
	}
	switch s.Mode {
	case "sentinel":
		return s.parseSentinel()
	case "cluster":
		return s.parseCluster()
	}
	return s.parseSingle()
}

func (s *settings) parseSingle() error {
	o, err := redis.ParseURL(s.Redis)
	if err != nil {
		return err
	}
	s.secure(o.TLSConfig)
	o.Password = cmp.Or(s.password, o.Password)
	o.ContextTimeoutEnabled, o.MaxRetries, o.DialerRetries, o.PoolSize = true, -1, 1, poolSize
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	s.connect = func() redis.UniversalClient { return redis.NewClient(o) }
	return nil
}

func (s *settings) parseSentinel() error {
	o, err := redis.ParseFailoverURL(s.Redis)
	if err != nil {
		return err
	}
	if o.MasterName == "" {
		return errors.New("a sentinel URL needs ?master_name=NAME")
	}
	if o.RouteByLatency || o.RouteRandomly || o.ReplicaOnly {
		return errors.New("every exchange writes, so it cannot go to a replica")
	}
	s.secure(o.TLSConfig)
	o.Password, o.SentinelPassword = cmp.Or(s.password, o.Password), cmp.Or(s.sentinelPassword, o.SentinelPassword)
	o.ContextTimeoutEnabled, o.MaxRetries, o.DialerRetries, o.PoolSize = true, -1, 1, poolSize
	s.connect = func() redis.UniversalClient { return redis.NewFailoverClient(o) }
	return nil
}

func (s *settings) parseCluster() error {
	o, err := redis.ParseClusterURL(s.Redis)
	if err != nil {
		return err
	}
	s.secure(o.TLSConfig)
	o.Password = cmp.Or(s.password, o.Password)
	o.ContextTimeoutEnabled, o.MaxRetries, o.DialerRetries, o.PoolSize = true, -1, 1, poolSize
	o.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	s.connect = func() redis.UniversalClient { return redis.NewClusterClient(o) }
	return nil
}
