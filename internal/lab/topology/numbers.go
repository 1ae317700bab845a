package topology

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// isMissing knows the ways in which tools write "no measurement".
func isMissing(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "-", "–", "—", "?", "*", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "+inf", "-inf", "infinity", "timeout":
		return true
	}
	return false
}

var digitGrouping = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "", "'", "", "’", "")

var (
	spaceGrouped = regexp.MustCompile(`^\d{1,3}([ \x{a0}\x{202f}'’]\d{3})+([.,]\d+)?$`)
	pointGrouped = regexp.MustCompile(`^-?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$`)
	commaGrouped = regexp.MustCompile(`^-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?$`)
)

// bareNumber strips a cell down to sign, digits, points, commas and exponent.
func bareNumber(cell string) (number string, saysMillis bool) {
	number, saysMillis = strings.CutSuffix(cell, "ms")
	number = strings.Replace(strings.TrimSpace(number), "−", "-", 1)
	if strings.ContainsAny(number, " \u00a0\u202f'’") && spaceGrouped.MatchString(number) {
		number = digitGrouping.Replace(number)
	}
	return number, saysMillis
}

// readNumber reads a bare number whose decimal mark is a point or else a comma.
func readNumber(number string, decimalPoint bool) (float64, bool) {
	decimal, grouping, grouped := ".", ",", commaGrouped
	if !decimalPoint {
		decimal, grouping, grouped = ",", ".", pointGrouped
	}
	if strings.Contains(number, grouping) {
		if !grouped.MatchString(number) {
			return 0, false
		}
		number = strings.ReplaceAll(number, grouping, "")
	}
	// ParseFloat also takes words and hexadecimal, which here are labels.
	if strings.ContainsAny(number, "xXnN_") {
		return 0, false
	}
	value, err := strconv.ParseFloat(strings.Replace(number, decimal, ".", 1), 64)
	return value, err == nil
}

func isNumber(cell string) bool {
	number, _ := bareNumber(cell)
	_, ok := readNumber(number, true)
	if !ok {
		_, ok = readNumber(number, false)
	}
	return ok
}

func isValue(cell string) bool { return isNumber(cell) || isMissing(cell) }

// usesDecimalPoint decides for the whole file, from the first cell that can be
// read in one way only.
func usesDecimalPoint(rows []row) (bool, error) {
	var ambiguous error
	for _, r := range rows {
		for _, cell := range r.cells {
			if !strings.ContainsAny(cell, ".,") {
				continue
			}
			number, _ := bareNumber(cell)
			_, point := readNumber(number, true)
			_, comma := readNumber(number, false)
			if point != comma {
				return point, nil
			}
			if comma && ambiguous == nil && strings.Contains(cell, ",") {
				ambiguous = fmt.Errorf("line %d: the comma in %q may mark decimals or thousands: save the file with decimal points and no thousands separator", r.line, cell)
			}
		}
	}
	return true, ambiguous
}

// parseNumbers gives zero for a missing value.
func parseNumbers(rows []row) (values [][]float64, saysMillis bool, err error) {
	decimalPoint, err := usesDecimalPoint(rows)
	if err != nil {
		return nil, false, err
	}
	values = make([][]float64, len(rows))
	for i, r := range rows {
		values[i] = make([]float64, len(r.cells))
		for j, cell := range r.cells {
			number, millis := bareNumber(cell)
			value, ok := readNumber(number, decimalPoint)
			switch {
			case ok:
				values[i][j], saysMillis = value, saysMillis || millis
			case isNumber(cell):
				return nil, false, fmt.Errorf("line %d: %q has another decimal mark than the values before it: use points or commas throughout", r.line, cell)
			case !isMissing(cell):
				return nil, false, fmt.Errorf("line %d: value %d, %.40q, is not a number: leave a missing measurement empty or write NaN", r.line, j+1, cell)
			}
		}
	}
	return values, saysMillis, nil
}
