package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
)

// TokenVariable is the environment variable that holds the token when no file is named.
const TokenVariable = "UCDN_ADMIN_TOKEN"

// readToken returns the token in file, else the environment's, else "".
func readToken(file config.Path) (string, error) {
	if file == "" {
		return strings.TrimSpace(os.Getenv(TokenVariable)), nil
	}
	return file.Secret()
}

// access decides who may use the admin port under one config.
type access struct {
	tokenHash    *[sha256.Size]byte // nil: there is no token, so nothing can be changed
	exposed      bool               // some admin address is not on loopback
	hosts        []config.Host
	publicProbes bool
}

func newAccess(cfg *config.Config, demo *Demo, report *diag.Report) *access {
	a := &access{hosts: cfg.Admin.Hosts, publicProbes: cfg.Admin.PublicProbes}
	token, err := readToken(cfg.Admin.TokenFile)
	if err != nil {
		report.Errorf("%s: %v", cfg.Place(&cfg.Admin.TokenFile), err)
		return a
	}
	if demo != nil {
		token = demo.Token
	}
	if token != "" {
		a.tokenHash = new(sha256.Sum256([]byte(token)))
	}
	for i, address := range cfg.Listen.Admin {
		if isLoopback(string(address)) {
			continue
		}
		a.exposed = true
		if token == "" {
			report.Errorf("%s: %s is not a loopback address, so it needs a token: set admin.token-file or $%s",
				cfg.Place(&cfg.Listen.Admin[i]), address, TokenVariable)
		}
	}
	return a
}

func isLoopback(address string) bool {
	parsed, err := netip.ParseAddrPort(address)
	return err == nil && parsed.Addr().IsLoopback()
}

// action is what a request does, which settles the proof that it needs.
type action int

const (
	probing action = iota
	reading
	changing
)

// refusal gives the status and the cause if the request may not go ahead, and 0 if it may.
func (a *access) refusal(r *http.Request, does action) (int, error) {
	exposed := a.exposed || arrivedOffLoopback(r)
	switch {
	case crossOrigin(r):
		return http.StatusForbidden, errors.New("a page on another origin may not use the admin port")
	case a.authenticated(r), does == probing && (!exposed || a.publicProbes):
		return 0, nil
	case does == changing || exposed:
		if a.tokenHash == nil {
			return http.StatusForbidden, fmt.Errorf("this needs a token, and the router has none: set admin.token-file or $%s", TokenVariable)
		}
		return http.StatusUnauthorized, errors.New("the admin token is missing or wrong")
	case !a.knownHost(r.Host):
		return http.StatusForbidden, fmt.Errorf("%q is not a name of the admin port: add it to admin.hosts, or send the token", r.Host)
	}
	return 0, nil
}

func (a *access) authenticated(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if a.tokenHash == nil || !strings.EqualFold(scheme, "Bearer") {
		return false
	}
	// Hashes are compared so that the time taken does not tell the length either.
	hash := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return subtle.ConstantTimeCompare(hash[:], a.tokenHash[:]) == 1
}

// arrivedOffLoopback asks the socket, which may be older than the config, or inherited.
func arrivedOffLoopback(r *http.Request) bool {
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return ok && !local.IP.IsLoopback()
}

// crossOrigin reports whether a browser sent the request for a page of another
// origin. Unlike http.CrossOriginProtection it holds for GET too.
func crossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	if origin == "" {
		return false
	}
	parsed, err := url.Parse(origin)
	return err != nil || !strings.EqualFold(parsed.Host, r.Host)
}

// knownHost defeats DNS rebinding, in which a stranger's name is pointed at
// loopback so that their page counts as our origin. It still asks for that name.
func (a *access) knownHost(hostport string) bool {
	host := strings.ToLower(strings.TrimSuffix((&url.URL{Host: hostport}).Hostname(), "."))
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return host == "localhost" || slices.Contains(a.hosts, config.Host(host))
}
