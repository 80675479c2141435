package daemon

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"

	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
)

func (d *Daemon) listen(cfg *config.Config) error {
	for _, address := range cfg.Listen.DNS {
		tcp, udp, err := d.pool.ListenDNS(address)
		if err != nil {
			return err
		}
		d.noteListener("dns", tcp)
		d.parts.dns.ServeUDP(udp)
		d.parts.dns.ServeTCP(tcp)
	}
	p := d.parts
	for _, server := range []struct {
		key       string
		addresses []config.Address
		serve     func(net.Listener)
	}{
		{"http", cfg.Listen.HTTP, p.http.Serve},
		{"https", cfg.Listen.HTTPS, p.http.ServeTLS},
		{"api", cfg.Listen.API, d.serveHandler(p.api)},
		{"admin", cfg.Listen.Admin, d.serveHandler(p.admin)},
		{"cdni", cfg.Listen.CDNI, d.serveHandler(p.peers)},
		{"cdni-tls", cfg.Listen.CDNITLS, d.servePeersOverTLS},
	} {
		for _, address := range server.addresses {
			listener, err := d.pool.Listen(server.key, address)
			if err != nil {
				return err
			}
			d.noteListener(server.key, listener)
			server.serve(listener)
		}
	}
	for _, address := range d.pool.CloseUnused() {
		d.log.Warn("closed an inherited socket that is not under listen", zap.String("socket", address))
	}
	return nil
}

func (d *Daemon) noteListener(key string, listener net.Listener) {
	address := listener.Addr().String()
	d.addresses[key] = append(d.addresses[key], address)
	d.log.Info("listening", zap.String("listener", key), zap.String("address", address))
}

func (d *Daemon) serveHandler(handler http.Handler) func(net.Listener) {
	return func(listener net.Listener) { d.servers = append(d.servers, startServer(listener, handler, d.env.Log)) }
}

func (d *Daemon) servePeersOverTLS(listener net.Listener) {
	options := d.parts.http.TLSConfig()
	// Each peer's certificate is checked against that peer's own roots, later.
	options.ClientAuth = tls.RequestClientCert
	d.serveHandler(d.parts.peers)(tls.NewListener(listener, options))
}

// drain lets every server finish what it has read, until ctx ends.
func (d *Daemon) drain(ctx context.Context) {
	shutdowns := []func(context.Context) error{d.parts.dns.Shutdown, d.parts.http.Shutdown}
	for _, server := range d.servers {
		shutdowns = append(shutdowns, server.shutdown)
	}
	var draining sync.WaitGroup
	for _, shutdown := range shutdowns {
		draining.Go(func() {
			if err := shutdown(ctx); err != nil {
				d.log.Warn("requests were still in progress after shutdown-grace", zap.Error(err))
			}
		})
	}
	draining.Wait()
}
