package experiment

import (
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// field is a plain value of a struct, under its name in JSON. Taking the CSV
// columns from the structs keeps the two formats from drifting apart.
type field struct {
	name  string
	value reflect.Value // invalid if there is none
}

func fieldsOf(record reflect.Value) (fields []field) {
	for _, f := range reflect.VisibleFields(record.Type()) {
		name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name == "" || f.Type.Kind() == reflect.Map {
			continue
		}
		value, err := record.FieldByIndexErr(f.Index)
		if err != nil || options == "omitzero" && value.IsZero() {
			value = reflect.Value{}
		}
		fields = append(fields, field{name, reflect.Indirect(value)})
	}
	return fields
}

func (f field) cell() string {
	switch f.value.Kind() {
	case reflect.Invalid:
		return ""
	case reflect.String:
		return textCell(f.value.String())
	case reflect.Float64:
		return strconv.FormatFloat(f.value.Float(), 'g', 9, 64)
	}
	return fmt.Sprint(f.value)
}

func columnsOf[T any]() (names []string) {
	for _, f := range fieldsOf(reflect.ValueOf(new(T)).Elem()) {
		names = append(names, f.name)
	}
	return names
}

func cellsOf[T any](record T) (cells []string) {
	for _, f := range fieldsOf(reflect.ValueOf(record)) {
		cells = append(cells, f.cell())
	}
	return cells
}

func writeRecords[T any](path string, records []T) error {
	t := createTable(path, columnsOf[T]())
	for _, record := range records {
		t.add(cellsOf(record)...)
	}
	return t.close()
}

// WriteMetrics writes MetricsFile into a folder: each run's settings and metrics.
func WriteMetrics(folder string, results []*Result) error {
	settings := append(SettingNames(), faultFlag)
	columns := []string{"kind", "build"}
	for _, name := range settings {
		columns = append(columns, strings.ReplaceAll(name, "-", "_"))
	}
	t := createTable(filepath.Join(folder, MetricsFile), slices.Concat(columns, columnsOf[Metrics]()))
	for _, r := range results {
		row := []string{textCell(string(r.Kind)), textCell(r.Build)}
		for _, name := range settings {
			row = append(row, textCell(r.Setting(name)))
		}
		t.add(append(row, cellsOf(r.Metrics)...)...)
	}
	return t.close()
}
