// Package browser starts headless Chromium for tests.
package browser

import (
	"context"
	"os"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ucdn/ucdn/internal/testkit"
)

// Start returns a chromedp context. The browser resolves *.example and
// localhost to loopback and no other name, so nothing leaves the machine.
func Start(tb testing.TB, extra ...chromedp.ExecAllocatorOption) context.Context {
	tb.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Need(tb, "chromium")),
		chromedp.WSURLReadTimeout(testkit.Patience),
		chromedp.DisableGPU,
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("autoplay-policy", "no-user-gesture-required"),
		chromedp.Flag("host-resolver-rules", "MAP *.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	)
	ctx, cancelTimeout := context.WithTimeout(context.Background(), 4*testkit.Patience)
	ctx, cancelAllocator := chromedp.NewExecAllocator(ctx, append(options, extra...)...)
	ctx, cancelBrowser := chromedp.NewContext(ctx)
	tb.Cleanup(func() {
		cancelBrowser()
		cancelAllocator()
		cancelTimeout()
	})
	return ctx
}
