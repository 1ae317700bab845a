//go:build linux

package release_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/yoidnet/overlay/internal/lab/netlab"
)

// world is a WAN in network namespaces.
type world struct {
	t     *testing.T
	lab   *netlab.Lab
	wan   *netlab.Network
	hosts int
}

func newWorld(t *testing.T) *world {
	t.Helper()
	lab := netlab.New(t)
	w := &world{t: t, lab: lab, wan: lab.WAN()}
	w.wan.Offload = true
	return w
}

// host is on the WAN, and runs the programs of one version.
type host struct {
	*netlab.Host
	t       *testing.T
	version *version
	ip      string
	port    uint16 // the last one given out
}

func (w *world) host(v *version) *host {
	w.hosts++
	h := &host{Host: w.lab.Host(fmt.Sprint(v.name, "-", w.hosts)), t: w.t, version: v, ip: fmt.Sprint("198.18.0.", w.hosts), port: 7500}
	w.wan.Plug(h.Host, "wan0", h.ip+"/24")
	return h
}

// daemon is a command that serves its status.
type daemon struct {
	*netlab.Process
	client *http.Client
	url    string
}

// daemon returns once the command is ready.
func (h *host) daemon(program string, args ...string) *daemon {
	h.t.Helper()
	h.port++
	address := fmt.Sprint("127.0.0.1:", h.port)
	dial := func(context.Context, string, string) (conn net.Conn, err error) {
		h.Do(func() error { conn, err = net.Dial("tcp", address); return nil })
		return conn, err
	}
	d := &daemon{
		Process: h.Start(h.version.program(program), append(args, "--http", address)...),
		client:  &http.Client{Timeout: netlab.Patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}},
		url:     "http://" + address + "/status",
	}
	netlab.Eventually(h.t, h.Name+"'s "+program+" to be ready", func() bool {
		if d.Exited() {
			h.t.Fatalf("%s: %s has exited", h.Name, program)
		}
		return d.status().Ready
	})
	return d
}

// status is the part of /status that these tests read.
type status struct {
	Ready  bool
	Groups []struct {
		Gateway struct{ State string }
	}
	Rendezvous []struct{ Cluster []string }
}

// status is zero while the daemon does not answer.
func (d *daemon) status() (s status) {
	response, err := d.client.Get(d.url)
	if err != nil {
		return status{}
	}
	defer response.Body.Close()
	if json.NewDecoder(response.Body).Decode(&s) != nil {
		return status{}
	}
	return s
}

// rendezvous starts a server on a host of its own, and returns the start of its groups' URLs.
func (w *world) rendezvous(v *version, flags ...string) string {
	h := w.host(v)
	h.daemon("rendezvousd", append([]string{"--listen", h.ip + ":7400"}, flags...)...)
	return "yoid://" + h.ip + "/"
}

// eachVersion runs a test once for each.
func eachVersion(t *testing.T, role string, test func(*testing.T, *version)) {
	for _, v := range []*version{released, current} {
		t.Run(v.name+" "+role, func(t *testing.T) { test(t, v) })
	}
}
