// Package netlab builds networks of Linux namespaces for tests: hosts, LANs
// that flood multicast, and WANs that carry only unicast.
//
//	lab := netlab.New(t)
//	wan, a := lab.WAN(), lab.Host("a")
//	wan.Plug(a, "wan0", "198.18.0.1/24").Loss(2)
//	a.Start(program, "--flag").WaitFor("listening")
//
// Nothing connects a lab to the machine's own network. Its namespaces have no
// names and its processes are tied to the test's, so even a killed test leaves
// nothing behind. Every failure ends the test, so use a lab from the test's own
// goroutine. It needs root, iproute2 and nftables.
package netlab
