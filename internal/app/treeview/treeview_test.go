package treeview

import (
	"strings"
	"testing"
	"time"

	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/yoid"
)

// listed is a member whose ID and whose parent's ID are one byte; parent 0 is none.
func listed(id, parent byte, name string) yoid.Member {
	return yoid.Member{ID: yoid.ID{id}, Parent: yoid.ID{parent}, Name: name}
}

func TestDraw(t *testing.T) {
	far := listed(4, 2, "far")
	far.RTT, far.Foster = 12340*time.Microsecond, true
	for name, test := range map[string]struct {
		members []yoid.Member
		want    string
	}{
		"ordered by name": {
			[]yoid.Member{far, listed(3, 1, "b"), listed(2, 1, "a"), listed(1, 0, "")},
			"(unnamed)  01000000\n├── a  02000000\n│   └── far  04000000  12.3 ms  (looking for its place)\n└── b  03000000\n",
		},
		"an observer's children take its place": {
			[]yoid.Member{listed(1, 0, "root"), listed(2, 1, observer.Label), listed(3, 2, "leaf")},
			"root  01000000\n└── leaf  03000000\n",
		},
		"an orphan and a loop are still shown": {
			[]yoid.Member{listed(1, 9, "orphan"), listed(2, 3, "x"), listed(3, 2, "y")},
			"orphan  01000000\nx  02000000\n└── y  03000000\n",
		},
	} {
		if got := Draw(Arrange(test.members)); got != test.want {
			t.Errorf("%s: got\n%swant\n%s", name, got, test.want)
		}
	}
}

func TestEmptyTreeIsAnEmptyList(t *testing.T) {
	var out strings.Builder
	if err := WriteJSON(&out, nil); err != nil || !strings.Contains(out.String(), `"members": []`) {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
