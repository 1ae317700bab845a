package experiment

import (
	"math"
	"slices"
	"time"
)

// percentiles is the number of steps in each of Quantiles.
const percentiles = 100

// rank is the index of a percentile among n sorted values.
func rank(percentile, n int) int { return max((percentile*n+percentiles-1)/percentiles-1, 0) }

// quantiles sorts the values, of which there must be some.
func quantiles(values []float64) []float64 {
	slices.Sort(values)
	q := make([]float64, percentiles+1)
	for i := range q {
		q[i] = values[rank(i, len(values))]
	}
	return q
}

// histogram counts millions of delays to within 0.4%. A bucket is the exponent
// and the leading 7 bits of a delay's float32.
type histogram struct {
	buckets [1 << 15]int
	count   int
}

const bucketShift = 16

func (h *histogram) add(d time.Duration) {
	h.buckets[math.Float32bits(float32(d))>>bucketShift]++
	h.count++
}

func (h *histogram) quantilesMs() []float64 {
	var q []float64
	seen := 0
	for bucket, count := range h.buckets[:] {
		for seen += count; len(q) <= percentiles && rank(len(q), h.count) < seen; {
			middle := math.Float32frombits(uint32(bucket)<<bucketShift | 1<<(bucketShift-1))
			q = append(q, millis(time.Duration(middle)))
		}
	}
	return q
}
