package ops

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/picket-ha/picket/internal/fleettest"
)

// page is a tab in Chromium.
type page struct {
	t   *testing.T
	ctx context.Context
}

// watchPage records what must never happen. A reload would erase the list.
const watchPage = `window.faults = [];
	for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
		addEventListener(kind, (e) => faults.push(kind + " " + (e.message ?? e.reason?.stack ?? e.violatedDirective)));`

// open starts Chromium on a page. The test fails if that is reloaded, throws, or breaks its policy.
func open(t *testing.T, addr string) *page {
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(fleettest.Need(t, "chromium")), chromedp.StartTimeout(3*fleettest.Patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.DisableGPU,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"))...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	fleettest.Check(t, chromedp.Do(ctx)) // the browser lives as long as the context of the first action

	p := &page{t, ctx}
	p.do(chromedp.EmulateViewport(1280, 720), chromedp.Navigate("http://"+addr+"/"))
	evaluate[any](p, watchPage+"true")
	t.Cleanup(func() {
		if faults := evaluate[string](p, "String(window.faults)"); faults != "" {
			t.Errorf("faults in the page: %s", faults)
		}
	})
	return p
}

func perform[T any](p *page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, fleettest.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	fleettest.Check(p.t, err)
	return result
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	perform(p, chromedp.Steps(steps...))
}

func evaluate[T any](p *page, script string) T {
	p.t.Helper()
	return perform(p, chromedp.Evaluate[T](script))
}

// await waits until a script is true.
func (p *page) await(script string) {
	p.t.Helper()
	fleettest.Eventually(p.t, script, func() error {
		if !evaluate[bool](p, "Boolean("+script+")") {
			return fmt.Errorf("the page says:\n%s", evaluate[string](p, "document.body.innerText"))
		}
		return nil
	})
}

// shows waits until the first element that matches shows all the parts.
func (p *page) shows(selector string, parts ...string) {
	p.t.Helper()
	for _, part := range parts {
		p.await(fmt.Sprintf("document.querySelector(%q)?.innerText.includes(%q)", selector, part))
	}
}

func (p *page) has(count int, selector string) {
	p.t.Helper()
	p.await(fmt.Sprintf("document.querySelectorAll(%q).length === %d", selector, count))
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

func (p *page) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

func (p *page) prefer(scheme string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	fleettest.Check(p.t, err)
}

// checkLooks checks that the page follows the colour scheme and fits a phone.
func (p *page) checkLooks(name string) {
	p.t.Helper()
	const background = "getComputedStyle(document.body).backgroundColor"
	p.prefer("light")
	light := evaluate[string](p, background)
	p.screenshot(name)
	p.prefer("dark")
	p.await(fmt.Sprintf("%s !== %q", background, light))
	p.screenshot(name + "-dark")
	p.do(chromedp.EmulateViewport(375, 700))
	p.await("innerWidth === 375 && document.documentElement.scrollWidth <= innerWidth")
	p.screenshot(name + "-phone")
	p.do(chromedp.EmulateViewport(1280, 720))
	p.prefer("light")
}

// screenshot saves a picture in $PICKET_SCREENSHOTS, if that is set.
func (p *page) screenshot(name string) {
	p.t.Helper()
	if dir := os.Getenv("PICKET_SCREENSHOTS"); dir != "" {
		write(p.t, filepath.Join(dir, name+".png"), string(perform(p, chromedp.FullScreenshot(100))))
	}
}
