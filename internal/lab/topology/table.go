package topology

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// table is a square of cells, cut out of whatever surrounded it in the file.
type table struct {
	rows   []row
	labels []string // one per row, perhaps empty
	corner string   // of the header, above the labels
}

type row struct {
	line  int
	cells []string
}

// separators is in order of preference: a label may hold the later ones.
const separators = "\t;|, "

// spareLines is how many title, header and footer lines a full-size matrix may have.
const spareLines = 100

// spreadsheetError matches a cell that only looks like a comment.
var spreadsheetError = regexp.MustCompile(`^#(N/A|[A-Z/0]+[!?])`)

var errTooManyHosts = fmt.Errorf("a matrix may have at most %d hosts: keep a sample of its rows and the same columns", MaxMatrixHosts)

func parseTable(text string) (*table, error) {
	rows, err := splitRows(text)
	if err != nil {
		return nil, err
	}
	widest := 0
	for _, r := range rows {
		widest = max(widest, len(r.cells))
	}
	first := slices.IndexFunc(rows, func(r row) bool {
		// A row with a mistyped value is no header.
		return (holdsValues(r.cells) || mostlyNumbers(r.cells)) && !isCaption(r.cells, widest)
	})
	if first < 0 {
		return nil, errors.New("found no rows of numbers: a network file is a square matrix of round-trip times or a GML graph")
	}
	var header []string
	if first > 0 {
		header = rows[first-1].cells
	}
	rows = rows[first:]
	for len(rows) > 1 && isCaption(rows[len(rows)-1].cells, widest) {
		rows = rows[:len(rows)-1]
	}
	if hasNumberedHeader(rows) {
		header, rows = rows[0].cells, rows[1:]
	}
	if len(rows) > MaxMatrixHosts {
		return nil, errTooManyHosts
	}
	if err := evenOut(rows); err != nil {
		return nil, err
	}
	t := &table{rows: rows}
	t.cutLabels(header)
	if width := len(rows[0].cells); width != len(rows) || width < 2 {
		return nil, fmt.Errorf("lines %d to %d hold %d rows of %d values: a matrix has one row and one column for each of 2 or more hosts; remove totals, and every other column but labels at the left",
			rows[0].line, rows[len(rows)-1].line, len(rows), width)
	}
	if t.applyHeader(header); len(trimEmpty(header)) > len(rows) {
		t.corner = header[0]
	}
	return t, nil
}

// splitRows cuts the text into cells, without comments, blank rows and blank
// columns at the left.
func splitRows(text string) ([]row, error) {
	var lines []string
	var rows []row
	number := 0
	for line := range strings.Lines(text) {
		number++
		content := strings.Trim(line, separators+"\"\n\u00a0")
		if content == "" || content[0] == '#' && !spreadsheetError.MatchString(content) {
			continue
		}
		if len(lines) == MaxMatrixHosts+spareLines {
			return nil, errTooManyHosts
		}
		lines, rows = append(lines, strings.TrimSuffix(line, "\n")), append(rows, row{line: number})
	}
	const longestCell = 256
	if slices.ContainsFunc(lines, func(line string) bool { return len(line) > MaxMatrixHosts*longestCell }) {
		return nil, errTooManyHosts
	}
	separator := guessSeparator(lines)
	margin := MaxMatrixHosts
	for i, line := range lines {
		rows[i].cells = splitCells(line, separator)
		if len(rows[i].cells) > MaxMatrixHosts+spareLines {
			return nil, errTooManyHosts
		}
		margin = min(margin, max(0, slices.IndexFunc(rows[i].cells, func(cell string) bool { return cell != "" })))
	}
	for i := range rows {
		rows[i].cells = rows[i].cells[margin:]
	}
	return rows, nil
}

// guessSeparator picks the one that turns the most lines into rows of values.
func guessSeparator(lines []string) rune {
	const sample = 20
	lines = lines[max(0, len(lines)-sample):]
	best, most := ',', 0
	for _, separator := range separators {
		count := 0
		for _, line := range lines {
			if cells := splitCells(line, separator); holdsValues(cells) {
				count += sample + 1
			} else if mostlyNumbers(cells) {
				count++ // decides only in a faulty file, for the sake of the message
			}
		}
		if count > most {
			best, most = separator, count
		}
	}
	return best
}

func splitCells(line string, separator rune) []string {
	if separator == ' ' {
		line = strings.Join(strings.Fields(line), " ")
	}
	cells := strings.Split(line, string(separator))
	if strings.Contains(line, `"`) {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma, reader.LazyQuotes, reader.TrimLeadingSpace = separator, true, separator != '\t'
		if quoted, err := reader.Read(); err == nil {
			cells = quoted
		}
	}
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	// With spaces between cells, a label of several words is still one cell.
	for separator == ' ' && len(cells) > 2 && !isValue(cells[0]) && !isValue(cells[1]) && isValue(cells[len(cells)-1]) {
		cells[1] = cells[0] + " " + cells[1]
		cells = cells[1:]
	}
	return cells
}

// holdsValues says whether the cells are values, apart from a label.
func holdsValues(cells []string) bool {
	return len(cells) > 1 && !slices.ContainsFunc(cells[1:], isText) &&
		(slices.ContainsFunc(cells[1:], isNumber) || isNumber(cells[0]))
}

func isText(cell string) bool { return !isValue(cell) }

func mostlyNumbers(cells []string) bool {
	return len(cells) > 1 && 2*countFunc(cells, isNumber) > len(cells)
}

// isCaption knows a title or a footnote: words with no number, or a short line.
func isCaption(cells []string, widest int) bool {
	short := len(cells) < widest && len(cells) <= max(2, widest/2)
	return isText(cells[0]) && (short || !slices.ContainsFunc(cells, isNumber))
}

func countFunc(cells []string, match func(string) bool) int {
	count := 0
	for _, cell := range cells {
		if match(cell) {
			count++
		}
	}
	return count
}

func firstColumn(rows []row) []string {
	column := make([]string, len(rows))
	for i, r := range rows {
		column[i] = r.cells[0]
	}
	return column
}

func trimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// countsUp says whether the cells are 0, 1, 2 … or 1, 2, 3 ….
func countsUp(cells []string) bool {
	start := 0
	if len(cells) > 0 && cells[0] == "1" {
		start = 1
	}
	for i, cell := range cells {
		if cell != strconv.Itoa(start+i) {
			return false
		}
	}
	return len(cells) > 1
}

// hasNumberedHeader says whether the first row names the hosts by number, as
// pandas and R do, though it looks like a row of values.
func hasNumberedHeader(rows []row) bool {
	top, below := trimEmpty(rows[0].cells), rows[1:]
	if len(top) == len(below) {
		return countsUp(top) || slices.Equal(top, firstColumn(below)) && len(below[0].cells) > len(top)
	}
	if len(top) != len(rows) || len(below) < 2 || isNumber(top[0]) || spreadsheetError.MatchString(top[0]) {
		return false
	}
	if countsUp(top[1:]) && isText(below[0].cells[0]) {
		return top[0] == ""
	}
	// A symmetric matrix with a blank diagonal also repeats its first row as
	// its first column.
	blankDiagonal := isMissing(top[0]) && len(below[0].cells) > 1 && below[0].cells[1] == top[0]
	whole := !strings.ContainsAny(strings.Join(top[1:], ""), ".,")
	return whole && slices.Equal(top[1:], firstColumn(below)) && (!blankDiagonal || countsUp(top[1:]))
}

// evenOut drops trailing separators and refuses a ragged row.
func evenOut(rows []row) error {
	votes, usual := map[int]int{}, 0
	for _, r := range rows {
		votes[len(r.cells)]++
		if votes[len(r.cells)] > votes[usual] {
			usual = len(r.cells)
		}
	}
	// Columns that no usual row fills come from trailing separators, unless the
	// square needs them.
	width := min(usual, len(rows)+boolToInt(hasTextLabels(rows)))
	for _, r := range rows {
		if len(r.cells) == usual {
			width = max(width, len(trimEmpty(r.cells)))
		}
	}
	for i, r := range rows {
		filled := len(trimEmpty(r.cells))
		if filled > width || len(r.cells) < usual && filled != width {
			return fmt.Errorf("line %d has %d cells where most rows have %d: give every row one value for each host, and write NaN for a missing one",
				r.line, len(r.cells), usual)
		}
		rows[i].cells = r.cells[:width]
	}
	return nil
}

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

func hasTextLabels(rows []row) bool { return 2*countFunc(firstColumn(rows), isText) > len(rows) }

// cutLabels takes the first column off if it names the hosts. One extra column
// of other numbers is more likely a sign of a lost row.
func (t *table) cutLabels(header []string) {
	column := firstColumn(t.rows)
	extra := len(t.rows[0].cells) == len(t.rows)+1
	if !hasTextLabels(t.rows) && (!extra || !countsUp(column) && !slices.Equal(column, lastCells(header, len(column)))) {
		t.labels = make([]string, len(t.rows))
		return
	}
	t.labels = column
	for i := range t.rows {
		t.rows[i].cells = t.rows[i].cells[1:]
	}
}

// lastCells is the header without its corner, or nil if it does not name n hosts.
func lastCells(header []string, n int) []string {
	header = trimEmpty(header)
	if len(header) != n && len(header) != n+1 {
		return nil
	}
	return header[len(header)-n:]
}

// applyHeader labels unlabelled rows, or puts the columns in the rows' order.
func (t *table) applyHeader(header []string) {
	names := lastCells(header, len(t.rows))
	if names == nil {
		return
	}
	if !slices.ContainsFunc(t.labels, func(label string) bool { return label != "" }) {
		t.labels = names
		return
	}
	columnOf := map[string]int{}
	for i, name := range names {
		columnOf[strings.ToLower(name)] = i
	}
	order := make([]int, len(names))
	for i, label := range t.labels {
		column, ok := columnOf[strings.ToLower(label)]
		if !ok {
			return
		}
		delete(columnOf, strings.ToLower(label))
		order[i] = column
	}
	for _, r := range t.rows {
		cells := slices.Clone(r.cells)
		for i, column := range order {
			r.cells[i] = cells[column]
		}
	}
}
