package telemetry

import (
	"strings"
	"testing"
)

func TestOTLPIsOffUnlessAskedFor(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318 "
	for _, test := range []struct {
		variables string
		on        bool
		err       string
	}{
		{"", false, ""},
		{"OTEL_SERVICE_NAME=x OTEL_EXPORTER_OTLP_PROTOCOL=grpc OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://127.0.0.1", false, ""},
		{endpoint, true, ""},
		{"OTEL_TRACES_EXPORTER=OTLP", true, ""},
		{endpoint + "OTEL_TRACES_EXPORTER=none", false, ""},
		{endpoint + "OTEL_SDK_DISABLED=True", false, ""},
		{endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=grpc OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=http/protobuf", true, ""},
		{endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=grpc", false, "use http/protobuf"},
		{"OTEL_TRACES_EXPORTER=zipkin", false, "use otlp or none"},
		{"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=localhost:4318", false, "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT must be a URL"},
	} {
		t.Run("", func(t *testing.T) {
			for variable := range strings.FieldsSeq(test.variables) {
				name, value, _ := strings.Cut(variable, "=")
				t.Setenv(name, value)
			}
			on, err := wantsOTLP("TRACES")
			if on != test.on || (err == nil) != (test.err == "") || err != nil && !strings.Contains(err.Error(), test.err) {
				t.Errorf("%s: got %v, %v", test.variables, on, err)
			}
		})
	}
}
