package config

import "time"

// Ejecting holds a pool's outlier detection.
type Ejecting struct {
	// Outliers takes a backend out of the pool for a while when it fails more than the others.
	Outliers *Outliers `toml:"outlier_detection"`
}

// Outliers says which backends are ejected, and for how long.
type Outliers struct {
	// Enabled turns outlier detection on.
	Enabled bool `toml:"enabled"`

	// Consecutive5xx ejects after this many failures of any kind in a row. Zero is off.
	Consecutive5xx int `toml:"consecutive_5xx" default:"5"`
	// ConsecutiveGateway counts only 502, 503, 504 and unanswered attempts. Zero is off.
	ConsecutiveGateway int `toml:"consecutive_gateway_failure" default:"5"`
	// ConsecutiveLocal counts only unanswered attempts. Zero is off.
	ConsecutiveLocal int `toml:"consecutive_local_failure" default:"5"`

	// SuccessRate ejects a backend whose success rate is far below the pool's mean.
	SuccessRate bool `toml:"success_rate_enabled" default:"true"`
	// SuccessRateMinHosts is how many backends must have enough requests to be compared.
	SuccessRateMinHosts int `toml:"success_rate_min_hosts" default:"5" min:"1"`
	// SuccessRateMinRequests is how many requests in an interval are enough for that.
	SuccessRateMinRequests int `toml:"success_rate_min_requests" default:"100" min:"1"`
	// StdevFactor is how many standard deviations below the mean are too far.
	StdevFactor float64 `toml:"success_rate_stdev_factor" default:"1.9"`
	// EnforcingPercent is the chance that a backend found this way is ejected.
	EnforcingPercent int `toml:"success_rate_enforcing_pct" default:"100"`

	// FailurePercentage ejects a backend of whose requests too many fail.
	FailurePercentage bool `toml:"failure_percentage_enabled" default:"true"`
	// FailureThreshold is the percentage above which too many do.
	FailureThreshold int `toml:"failure_percentage_threshold" default:"85"`
	// FailureMinHosts is how many backends must have enough requests for any to be judged.
	FailureMinHosts int `toml:"failure_percentage_min_hosts" default:"5" min:"1"`
	// FailureMinRequests is how many requests in an interval are enough for that.
	FailureMinRequests int `toml:"failure_percentage_min_reqs" default:"50" min:"1"`

	// Interval is how often the rates are judged.
	Interval time.Duration `toml:"interval" default:"10s"`
	// BaseEjection is how long a first ejection lasts. Each further one lasts twice as long.
	BaseEjection time.Duration `toml:"base_ejection_time" default:"30s"`
	// MaxEjection is the longest ejection, before jitter.
	MaxEjection time.Duration `toml:"max_ejection_time" default:"300s"`
	// MaxEjectedPercent bounds the backends that are out at once. One may always go, but never the last.
	MaxEjectedPercent int `toml:"max_ejection_percent" default:"10"`
	// JitterPercent is the most by which an ejection is lengthened at random.
	JitterPercent int `toml:"ejection_jitter_pct" default:"10"`
}

// On reports whether there is outlier detection, and it is enabled.
func (o *Outliers) On() bool { return o != nil && o.Enabled }

func (o *Outliers) check(c *checker) {
	if !c.given(&o.Enabled) {
		c.warn(o, "outlier detection stays off until you add %q", "enabled = true")
	}
	percents := []*int{&o.EnforcingPercent, &o.FailureThreshold, &o.MaxEjectedPercent, &o.JitterPercent}
	for _, percent := range percents {
		if *percent > 100 {
			c.fail(percent, "want a percentage from 0 to 100")
		}
	}
	for _, d := range []*time.Duration{&o.Interval, &o.BaseEjection} {
		if *d < time.Millisecond {
			c.fail(d, "want at least 1ms")
		}
	}
	if o.MaxEjection < o.BaseEjection {
		c.fail(&o.MaxEjection, "want a max_ejection_time of at least base_ejection_time, which is %v",
			o.BaseEjection)
	}
}
