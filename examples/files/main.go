// Files copies one file to many hosts at once. The sender uploads it to a few
// neighbours only, however many receive it:
//
//	go run ./cmd/rendezvousd --listen 127.0.0.1:7400
//	go run ./examples/files receive yoid://127.0.0.1/files copy.iso   # on each host
//	go run ./examples/files send yoid://127.0.0.1/files disk.iso 3    # once 3 are there
//
// If several send at once, each receiver takes the file that it hears first.
// Set YOID_SECRET for a private group.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strconv"

	"github.com/yoidnet/overlay/yoid"
)

func main() {
	log.SetFlags(0)
	args := os.Args[1:]
	var job func(context.Context, *yoid.Group) error
	if len(args) == 3 && args[0] == "receive" {
		job = func(ctx context.Context, g *yoid.Group) error { return receive(ctx, g, args[2], showProgress) }
	} else if len(args) == 4 && args[0] == "send" {
		if receivers, err := strconv.Atoi(args[3]); err == nil && receivers > 0 {
			job = func(ctx context.Context, g *yoid.Group) error { return send(ctx, g, args[2], receivers, showProgress) }
		}
	}
	if job == nil {
		log.Print("usage: files receive URL FILE | files send URL FILE RECEIVERS")
		os.Exit(2)
	}
	if err := inGroup(args[1], job); err != nil {
		log.Fatal(err)
	}
}

func inGroup(url string, job func(context.Context, *yoid.Group) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	peer, err := yoid.NewPeer(yoid.Config{})
	if err != nil {
		return err
	}
	defer peer.Close()
	secret, given := os.LookupEnv("YOID_SECRET")
	if given && secret == "" {
		log.Print("warning: YOID_SECRET is empty, so the group is open to anyone")
	}
	group, err := peer.Join(ctx, url, yoid.GroupConfig{Secret: secret})
	if err != nil {
		return err
	}
	if err := job(ctx, group); err != nil {
		return err
	}
	return group.Leave(ctx) // which waits until those behind this member have it all
}

func showProgress(done, total int64) {
	fmt.Fprintf(os.Stderr, "\r%3d%%  %d of %d bytes", 100*done/max(total, 1), done, total)
	if done == total {
		fmt.Fprintln(os.Stderr)
	}
}
