// Chat is a chat room in a terminal. Start a rendezvous, then one chat for each person:
//
//	go run ./cmd/rendezvousd --listen 127.0.0.1:7400
//	go run ./examples/chat yoid://127.0.0.1/lobby ada
//
// Set YOID_SECRET for a private room. Type /who to see who is there.
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"time"
	"unicode"

	"github.com/yoidnet/overlay/yoid"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Print("usage: chat yoid://host/room nickname")
		os.Exit(2)
	}
	if err := chat(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func chat(url, nickname string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	peer, err := yoid.NewPeer(yoid.Config{Name: nickname})
	if err != nil {
		return err
	}
	defer peer.Close()
	secret, given := os.LookupEnv("YOID_SECRET")
	if given && secret == "" {
		log.Print("warning: YOID_SECRET is empty, so the room is open to anyone")
	}
	room, err := peer.Join(ctx, url, yoid.GroupConfig{Secret: secret})
	if err != nil {
		return err
	}
	log.Printf("joined as %s; /who lists the room, Ctrl-D leaves", nickname)

	ended := make(chan error, 2)
	go func() { ended <- listen(ctx, room) }()
	go func() { ended <- talk(ctx, room, nickname) }()
	if err := <-ended; err != nil && ctx.Err() == nil {
		return err
	}

	// Leave, unlike Close, first sees to it that our last words arrive.
	leaving, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	return room.Leave(leaving)
}

func listen(ctx context.Context, room *yoid.Group) error {
	for {
		message, err := room.Receive(ctx)
		if gap, ok := errors.AsType[*yoid.GapError](err); ok {
			log.Print(gap) // we were away too long; the room goes on
			continue
		} else if err != nil {
			return err
		}
		show(string(message.Data))
	}
}

func talk(ctx context.Context, room *yoid.Group, nickname string) error {
	typed := bufio.NewScanner(os.Stdin)
	for typed.Scan() {
		var err error
		if typed.Text() == "/who" {
			err = showMembers(ctx, room)
		} else {
			err = room.Send(ctx, []byte(nickname+": "+typed.Text()))
		}
		if err != nil {
			return err
		}
	}
	return typed.Err()
}

func showMembers(ctx context.Context, room *yoid.Group) error {
	members, err := room.Members(ctx)
	for _, member := range members {
		show("* " + member.Name)
	}
	return err
}

// show drops control characters, with which others could steer our terminal.
func show(text string) {
	fmt.Println(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, text))
}
