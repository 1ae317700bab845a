package doctor

import (
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/island"
)

func TestFindingPrintsInColumnsAndStaysText(t *testing.T) {
	var out strings.Builder
	f := find(NotChecked, "some-code", "%s says %s", "\x1b[2J\n", strings.Repeat("word ", 12)).next("act")
	want := `not checked  some-code               \x1b[2J\n says word word word word word word word word word
                                     word word word
                                     Next: act
`
	if err := f.Print(&out); err != nil || out.String() != want {
		t.Errorf("got\n%s%v", out.String(), err)
	}
}

func TestGatewayFindings(t *testing.T) {
	active, standby := island.Member{Name: "a", Designated: true}, island.Member{Name: "s"}
	for _, test := range []struct {
		survey island.Survey
		joined bool
		want   string
	}{
		{island.Survey{Gateways: []island.Member{standby, active}}, true, "gateway-ok"},
		{island.Survey{Gateways: []island.Member{active, active}}, true, "gateway-several"},
		{island.Survey{Gateways: []island.Member{standby}}, true, "gateway-standby"},
		{island.Survey{Strangers: []island.Member{active}}, true, "gateway-foreign"},
		{island.Survey{Strangers: []island.Member{active}}, false, "gateway-unchecked"},
		{island.Survey{}, false, "gateway-none"},
	} {
		if got := judgeGateways(hearing{Survey: test.survey}, test.joined); got.Code != test.want {
			t.Errorf("got %v, want %s", got, test.want)
		}
	}
}

func TestUnheardIsNeitherFineNorSilent(t *testing.T) {
	unheard := hearing{Survey: island.Survey{Unheard: os.ErrPermission}, name: "eth0"}
	if got := (&exam{}).judgeFlows(unheard); got.Level != NotChecked {
		t.Errorf("got %v", got)
	}
	gateway := island.Member{Name: "site", Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.1")}}
	other := hearing{Survey: island.Survey{Gateways: []island.Member{gateway}}, name: "eth1"}
	if got := judgeInterface(unheard, []hearing{other}); got.Code != "interface-wrong" || strings.Contains(got.Detail, "no multicast") {
		t.Errorf("got %v", got)
	}
}

func TestEachCodeIsDocumented(t *testing.T) {
	docs, err := os.ReadFile("../../../docs/operations.md")
	if err != nil {
		t.Fatal(err)
	}
	files, _ := filepath.Glob("*.go")
	code := regexp.MustCompile(`(?:ok\(|(?:Warning|Problem), |code :?= )"([a-z-]+)"`)
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range code.FindAllStringSubmatch(string(source), -1) {
			if !strings.Contains(string(docs), "`"+match[1]+"`") {
				t.Errorf("docs/operations.md lacks %s", match[1])
			}
		}
	}
}
