package ucdn_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"testing"

	"go.uber.org/goleak"

	"github.com/ucdn/ucdn"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/router"
)

func configFor(t *testing.T, advertisementURL string) string {
	return filepath.Join(testkit.Dir(t, testkit.Files{"ucdn.yaml": `
listen: {dns: "127.0.0.1:0", http: "127.0.0.1:0", api: "127.0.0.1:0", admin: "127.0.0.1:0"}
log: {level: error}
zones: [{name: ucdn.example, nameservers: [ns.own.example]}]
services: [{name: video, hosts: [video.ucdn.example]}]
dcdns: [{name: alpha, fci: {url: "` + advertisementURL + `"}}]`}), "ucdn.yaml")
}

func TestRouterOutlivesItsContextAndLeavesNothingBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	partner := httptest.NewServer(http.FileServer(http.Dir("examples")))
	defer partner.Close()
	ctx, cancel := context.WithCancel(t.Context())
	r, err := ucdn.Open(ctx, configFor(t, partner.URL+"/alpha.json"))
	cancel()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	if d := r.Table().Route(&router.Request{Client: netip.MustParseAddr("198.51.100.7"), Host: "video.ucdn.example"}); d.DCDN != "alpha" {
		t.Errorf("got %+v, want alpha", d)
	}
}

func TestOpenGivesUpWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	partner := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	}))
	defer partner.Close()
	if _, err := ucdn.Open(ctx, configFor(t, partner.URL)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
