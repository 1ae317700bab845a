//go:build linux

// Package dashboard_test looks at the dashboard in Chromium. To keep what it saw:
//
//	YOID_SYSTEM_TESTS=1 go test ./integration/dashboard -args -screenshots DIR
package dashboard_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

var (
	screenshots           = flag.String("screenshots", "", "save screenshots in this directory")
	yoidpeer, rendezvousd string
)

func TestMain(m *testing.M) {
	if netlab.Enabled() {
		netlab.Programs(m, map[string]*string{"cmd/yoidpeer": &yoidpeer, "cmd/rendezvousd": &rendezvousd})
	}
	m.Run()
}

// page is a browser tab. Any error on its console fails the test.
type page struct {
	t   *testing.T
	ctx context.Context
}

// open starts the browser on host, which has no way out: a page that needed
// anything from elsewhere would fail.
func open(t *testing.T, host *netlab.Host, url string) *page {
	t.Helper()
	browser := filepath.Join(t.TempDir(), "chromium")
	host.Do(func() error {
		return os.WriteFile(browser, fmt.Appendf(nil, "#!/bin/sh\nexec nsenter --net=/proc/%d/ns/net chromium \"$@\"\n", syscall.Gettid()), 0o700)
	})
	ctx, stopAllocator := chromedp.NewExecAllocator(context.Background(),
		append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(browser), chromedp.NoSandbox, chromedp.DisableGPU)...)
	ctx, stopBrowser := chromedp.NewContext(ctx)
	console, drained := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(drained)
		for message, err := range console {
			if err != nil {
				return
			}
			t.Errorf("the console says: %s", message.Text)
		}
	}()
	t.Cleanup(func() {
		stopBrowser()
		stopAllocator()
		<-drained
	})
	p := &page{t, ctx}
	p.must(chromedp.Do(ctx, chromedp.EmulateViewport(1440, 800), chromedp.Navigate(url)))
	return p
}

func (p *page) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func evaluate[T any](p *page, expression string) T {
	p.t.Helper()
	value, err := chromedp.Run(p.ctx, chromedp.Evaluate[T](expression))
	p.must(err)
	return value
}

func (p *page) waitUntil(condition string) {
	p.t.Helper()
	netlab.Eventually(p.t, condition, func() bool { return evaluate[bool](p, condition) })
}

func (p *page) waitForText(selector, text string) {
	p.t.Helper()
	p.waitUntil("document.querySelector(" + strconv.Quote(selector) + ").innerText.includes(" + strconv.Quote(text) + ")")
}

// shoot switches to a colour scheme, light or dark, and saves a screenshot if asked to.
func (p *page) shoot(name, scheme string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	p.must(err)
	if *screenshots == "" {
		return
	}
	time.Sleep(time.Second) // for members to glide to their places
	image, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
	p.must(err)
	p.must(os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), image, 0o644))
}
