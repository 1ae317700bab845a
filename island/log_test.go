package island

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/yoidnet/overlay/yoid"
	"github.com/yoidnet/overlay/yoid/yoidtest"
)

type writerFunc func(line []byte)

func (f writerFunc) Write(line []byte) (int, error) {
	f(line)
	return len(line), nil
}

func TestTheLogsHandlerRunsOutsideTheGatewaysLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := yoidtest.New(t, yoidtest.Conditions{})
		peer := network.NewHost().NewPeer(yoid.Config{})
		group, err := peer.Join(t.Context(), network.URL("lan"), yoid.GroupConfig{})
		if err != nil {
			t.Fatal(err)
		}
		var output strings.Builder
		stepEnded := make(chan struct{})
		logger := slog.New(slog.NewTextHandler(writerFunc(func(line []byte) {
			<-stepEnded
			output.Write(line)
		}), nil))
		g := newGateway(peer.ID(), group, Config{Interface: "lan0", Logger: logger}, nil)
		g.warn("something is wrong")
		close(stepEnded)
		if g.Close(); !strings.Contains(output.String(), `"something is wrong" interface=lan0`) {
			t.Errorf("after Close the log has %q", output.String())
		}
	})
}
