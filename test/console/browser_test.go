package console_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/browser"
)

type page struct {
	t   *testing.T
	ctx context.Context
}

// open starts a browser, in which a script error or a breach of the content security policy fails the test.
func open(t *testing.T, url string) page {
	t.Helper()
	p := page{t, browser.Start(t)}
	ctx, stop := context.WithCancel(p.ctx)
	p.do(chromedp.EmulateViewport(1280, 1400))
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Source == "security" {
				t.Errorf("the browser reports: %s", message)
			}
		}
	}()
	t.Cleanup(func() {
		stop()
		<-done
	})
	p.do(chromedp.Navigate(url))
	return p
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

func evaluate[T any](p page, expression string) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	if err != nil {
		p.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// await waits until the element is shown with the text.
func (p page) await(selector, text string) {
	p.t.Helper()
	testkit.Eventually(p.t, fmt.Sprintf("%s to show %q", selector, text), func() bool {
		return evaluate[bool](p, fmt.Sprintf(
			`[...document.querySelectorAll(%q)].some((node) => node.checkVisibility() && node.textContent.includes(%q))`, selector, text))
	})
}

// press puts the focus on an element and types.
func (p page) press(selector, keys string) {
	p.t.Helper()
	p.do(chromedp.Focus(chromedp.CSS(selector)), chromedp.KeyEvent(keys))
}

func TestConsoleOfTheDemo(t *testing.T) {
	t.Parallel()
	demo := startDemo(t)
	p := open(t, demo.console)
	p.await("#link", "Live")
	if address := evaluate[string](p, "location.href"); strings.Contains(address, "token") {
		t.Errorf("the token stays in the address bar: %s", address)
	}

	p.await(`[data-dcdn=alpha] .limit`, "Gbit/s")
	heights := map[string]bool{}
	testkit.Eventually(t, "alpha's plot to move", func() bool {
		heights[evaluate[string](p, `document.querySelector("[data-dcdn=alpha] .dot")?.getAttribute("cy") ?? ""`)] = true
		delete(heights, "")
		return len(heights) >= 3
	})
	p.press("[data-dcdn=alpha] .plot", kb.ArrowLeft)
	p.await("[data-dcdn=alpha] .tip", "Reading: ")
	p.await("#coverage tr", "South Africa––50%")

	p.do(chromedp.Click(chromedp.CSS("#crowd")))
	p.await("#crowd", "left")
	testkit.Eventually(t, "the crowd to reach beta", func() bool {
		const quietDemand = 50
		return statusOf(t, demo.admin).DCDNs[1].HTTP.DemandRate > 2*quietDemand
	})
	testkit.Eventually(t, "a forecast in the plot", func() bool {
		return evaluate[bool](p, `[...document.querySelectorAll("path.forecast")].some((path) => path.getTotalLength() > 0)`)
	})

	elsewhere := evaluate[[]string](p, `performance.getEntriesByType("resource").map(({name}) => name).filter((url) => !url.startsWith(location.origin))`)
	if len(elsewhere) > 0 {
		t.Errorf("the console asked for %q", elsewhere)
	}
	p.do(chromedp.EmulateViewport(340, 700, chromedp.EmulateMobile))
	if width := evaluate[int](p, "document.documentElement.scrollWidth"); width > 340 {
		t.Errorf("on a phone 340 px wide the page takes %d", width)
	}

	demo.Stop()
	p.await("#link", "Disconnected")
}

func TestConsoleByKeyboardWithMarkupFromADCDN(t *testing.T) {
	t.Parallel()
	const markup = `<img src=x onerror='document.title=1'><b>bold</b>`
	files := twoDCDNsFiles()
	files["beta.json"] = strings.Replace(advertisement(markup, "450"), `[{"capability-type"`,
		`[{"capability-type": "`+markup+`", "capability-value": {}}, {"capability-type"`, 1)
	router := testkit.Start(t, twoDCDNs, files)
	p := open(t, "http://"+router.Admin)

	p.await("[data-dcdn=beta] h4", markup)
	p.press("[data-dcdn=beta] .warnings summary", kb.Enter)
	p.await("[data-dcdn=beta] .warnings li", markup)

	p.press("#client", "nobody"+kb.Enter)
	p.await("#explanation .callout", "nobody")
	p.press("#client", strings.Repeat(kb.Backspace, len("nobody"))+"192.0.2.1"+kb.Enter)
	p.await("#explanation .verdict", "Delegated to alpha")
	p.await("#explanation .candidates li", markup)
	if !evaluate[bool](p, `document.querySelector("main img, main b") === null && document.title === "ucdn console"`) {
		t.Error("a dCDN's text became markup")
	}

	p.press("[data-dcdn=alpha] .drain", kb.Enter)
	p.await("#drain-title", "Drain alpha?")
	p.press("#drain-confirm", kb.Enter)
	p.await("#token-why", "Enter the token")
	p.press("#token", "wrong"+kb.Enter)
	p.await("#token-why", "did not accept")
	p.press("#token", token+kb.Enter)
	p.await("[data-dcdn=alpha] .callout", "Drained for another 30 min")
	if redirect := redirectOf(t, router); strings.Contains(redirect, "alpha") {
		t.Errorf("a viewer still goes to %s", redirect)
	}

	p.do(chromedp.KeyEvent(kb.Enter)) // the focus is back on the button, which now undoes
	testkit.Eventually(t, "the drain's end", func() bool { return statusOf(t, router.Admin).DCDNs[0].Drain == nil })

	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<p>another origin") }))
	defer other.Close()
	p.do(chromedp.Navigate(other.URL))
	reached := evaluate[[]bool](p, fmt.Sprintf(`Promise.all([
		fetch("http://%[1]s/v1/status"),
		fetch("http://%[1]s/v1/drains/alpha", {method: "PUT", headers: {Authorization: "Bearer %[2]s"}}),
	].map((call) => call.then(() => true, () => false)))`, router.Admin, token))
	if reached[0] || reached[1] || statusOf(t, router.Admin).DCDNs[0].State == admin.Drained {
		t.Errorf("a page on another origin used the admin port: %v", reached)
	}
}

func TestConsoleAsksForTheTokenWhenReadingNeedsIt(t *testing.T) {
	t.Parallel()
	router := testkit.Start(t, twoDCDNs, twoDCDNsFiles())
	p := open(t, "http://"+strings.Replace(router.Admin, "127.0.0.1", "unlisted.example", 1))
	p.await("#link", "Locked")
	p.await("#notice", "admin.hosts")
	p.press("#sign-in", kb.Enter)
	p.await("#token-why", "Enter the token")
	p.press("#token", token+kb.Enter)
	p.await("[data-dcdn=alpha] .limit", "120 of 500")
}
