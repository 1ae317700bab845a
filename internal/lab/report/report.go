// Package report draws results as HTML pages, each of which needs no script and no
// other file.
package report

import (
	"cmp"
	"embed"
	"html/template"
	"io"
	"path/filepath"

	"github.com/yoidnet/overlay/internal/lab/experiment"
)

//go:embed pages
var pageFiles embed.FS

var pages = template.Must(template.ParseFS(pageFiles, "pages/*.html"))

// Write writes the page of one run.
func Write(w io.Writer, result *experiment.Result) error {
	delays, err := drawAll(delayCharts(result))
	if err != nil {
		return err
	}
	overTime, err := drawAll(timeCharts(result))
	if err != nil {
		return err
	}
	title := "Simulation on " + filepath.Base(result.Setting("network"))
	if result.Kind == experiment.Real {
		title = "Run on real hosts"
	}
	return pages.ExecuteTemplate(w, "run.html", struct {
		*experiment.Result
		Title            string
		Drawing          *treeDrawing
		Delays, OverTime []figure
		AgentTable       Table
	}{
		result, cmp.Or(result.Setting("name"), title),
		drawTree(result), delays, overTime, agentTable(result),
	})
}
