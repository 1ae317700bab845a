package experiment

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Estimate is a mean over runs, give or take its 95% confidence interval.
type Estimate struct {
	Mean   float64 `json:"mean"`
	Margin float64 `json:"margin"` // by Student's t; zero for a single run
	Runs   int     `json:"runs"`
}

// EstimateOf sums up one value from each run.
func EstimateOf(values []float64) Estimate {
	e := Estimate{Runs: len(values)}
	if e.Runs > 0 {
		e.Mean = stat.Mean(values, nil)
	}
	if n := float64(e.Runs); n > 1 {
		e.Margin = distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * stat.StdDev(values, nil) / math.Sqrt(n)
	}
	return e
}

// Text writes the estimate with so many decimals.
func (e Estimate) Text(decimals int) string {
	switch e.Runs {
	case 0:
		return "-"
	case 1:
		return fmt.Sprintf("%.*f", decimals, e.Mean)
	}
	return fmt.Sprintf("%.*f ± %.*f", decimals, e.Mean, decimals, e.Margin)
}
