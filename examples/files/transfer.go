package main

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"os"

	"github.com/yoidnet/overlay/yoid"
)

// The first message is the file's size, and the rest are its blocks. The group
// keeps each sender's in order and reports any loss, so they need no numbers or
// checksums.
const blockSize = 256 << 10

var errSenderGone = errors.New("the sender left before the end of the file")

func send(ctx context.Context, group *yoid.Group, path string, receivers int, progress func(done, total int64)) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if err := awaitOthers(ctx, group, receivers); err != nil {
		return err
	}
	if err := group.Send(ctx, binary.BigEndian.AppendUint64(nil, uint64(info.Size()))); err != nil {
		return err
	}
	buffer := make([]byte, blockSize)
	for done := int64(0); done < info.Size(); {
		block := buffer[:min(blockSize, info.Size()-done)]
		if _, err := io.ReadFull(file, block); err != nil {
			return err
		}
		if err := group.Send(ctx, block); err != nil { // as fast as the slowest receiver
			return err
		}
		done += int64(len(block))
		progress(done, info.Size())
	}
	return nil
}

func awaitOthers(ctx context.Context, group *yoid.Group, others int) error {
	present := 0
	for event, err := range group.Presence(ctx) {
		if err != nil {
			return err
		}
		if present++; event.Left {
			present -= 2
		}
		if present > others {
			break
		}
	}
	return nil
}

// receiveFrom passes over all that others send or lose: a group has many senders.
func receiveFrom(ctx context.Context, group *yoid.Group, sender yoid.ID) (yoid.Message, error) {
	for {
		message, err := group.Receive(ctx)
		if gap, ok := errors.AsType[*yoid.GapError](err); ok && gap.From != sender && gap.From != (yoid.ID{}) {
			continue
		}
		if err != nil || message.From == sender {
			return message, err
		}
	}
}

// receive takes the first file that it hears, and gives it its name only once it is whole.
func receive(ctx context.Context, group *yoid.Group, path string, progress func(done, total int64)) error {
	file, err := os.Create(path + ".part")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	header, err := group.Receive(ctx)
	if err != nil {
		return err
	}
	if header.Seq != 1 || len(header.Data) != 8 {
		return errors.New("the transfer had begun: start the receivers first")
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		for event, err := range group.Presence(ctx) {
			if err == nil && event.Left && event.ID == header.From {
				cancel(errSenderGone) // Receive still returns what has arrived
			}
		}
	}()
	for done, total := int64(0), int64(binary.BigEndian.Uint64(header.Data)); done < total; {
		block, err := receiveFrom(ctx, group, header.From)
		if errors.Is(err, context.Canceled) {
			return context.Cause(ctx)
		} else if err != nil {
			return err
		}
		if _, err := file.Write(block.Data); err != nil {
			return err
		}
		done += int64(len(block.Data))
		progress(done, total)
	}
	if err := file.Close(); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
