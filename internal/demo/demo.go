// Package demo runs a real router against simulated dCDNs and viewers, on
// loopback and with no files.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/daemon"
	"github.com/ucdn/ucdn/internal/logging"
	"github.com/ucdn/ucdn/internal/simdcdn"
)

// Run plays the demo for length or, if that is 0, until ctx ends. It tells what
// happens on out; the router's warnings go to log.
func Run(ctx context.Context, length time.Duration, out, log io.Writer) error {
	ownEdge, err := simdcdn.Start(cdn("the fallback", nil, nil))
	if err != nil {
		return err
	}
	defer ownEdge.Close()
	routes := []string{serviceConfig(ownEdge.Address())}
	for _, p := range partners() {
		dcdn, err := simdcdn.Start(p.spec)
		if err != nil {
			return err
		}
		defer dcdn.Close()
		routes = append(routes, dcdnConfig(p, dcdn.Address()))
	}

	var viewers audience
	controls := &admin.Demo{Token: rand.Text(), FlashCrowd: viewers.startCrowd}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	router, at, err := startRouter(ctx, strings.Join(routes, ""), controls, log)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer router.Wait()
	if length > 0 {
		defer time.AfterFunc(length, stop).Stop()
	}

	var traffic sync.WaitGroup
	defer traffic.Wait()
	defer stop()
	traffic.Go(func() { viewers.run(ctx, at.http) })
	introduce(out, at, controls.Token)
	return narrate(ctx, out, at.admin)
}

// startRouter listens on the usual ports where they are free, and on others where not.
func startRouter(ctx context.Context, routes string, controls *admin.Demo, log io.Writer) (*daemon.Daemon, addresses, error) {
	var at addresses
	geo, err := footprint.ParseGeofeed("demo geofeed", geofeed())
	if err != nil {
		return nil, at, err
	}
	start := func(wanted addresses) (*daemon.Daemon, error) {
		cfg, err := config.Parse("demo", []byte(listenConfig(wanted)+routes))
		if err != nil {
			return nil, err
		}
		return daemon.Start(ctx, daemon.Options{
			Config: cfg, Geo: geo, Demo: controls,
			Log: logging.New(log, "text", zap.NewAtomicLevelAt(zap.WarnLevel)),
			Started: func(bound map[string][]string) {
				at = addresses{dns: bound["dns"][0], http: bound["http"][0], api: bound["api"][0], admin: bound["admin"][0]}
			},
		})
	}
	router, err := start(usualAddresses())
	if errors.Is(err, syscall.EADDRINUSE) { // taken since it was found free
		router, err = start(addresses{anyPort, anyPort, anyPort, anyPort})
	}
	return router, at, err
}

func listenConfig(at addresses) string {
	return fmt.Sprintf(`
listen: {dns: %q, http: %q, api: %q, admin: %q}
trusted-proxies: [127.0.0.1]
shutdown-grace: 1s
`, at.dns, at.http, at.api, at.admin)
}

func serviceConfig(fallback string) string {
	return fmt.Sprintf(`
zones:
  - {name: %s, nameservers: [ns1.ucdn-own.example]}
services:
  - {name: video, hosts: [%s], fallback: {host: %q}}
dcdns:
`, zone, host, fallback)
}

func dcdnConfig(p partner, address string) string {
	return fmt.Sprintf(`
  - name: %s
    priority: %d
    fci: {url: %q}
    telemetry: [{source: %s, every: 1s, json: {url: %q}}]
`, p.spec.Name, p.priority, "http://"+address+simdcdn.AdvertisementPath,
		simdcdn.Source, "http://"+address+simdcdn.TelemetryPath)
}
