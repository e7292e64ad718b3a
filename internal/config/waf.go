package config

import (
	"cmp"
	"slices"
)

// The modes of the web application firewall.
const (
	WAFOff    = "off"
	WAFDetect = "detect"
	WAFBlock  = "block"
)

// MaxWAFBodyBytes is the most that [WAF.MaxBodyBytes] may be.
const MaxWAFBodyBytes = 256 << 20

// DefaultInspecting is the web application firewall of every route.
type DefaultInspecting struct {
	// WAF holds the defaults for each route's waf. With a mode, it applies to every route.
	WAF *WAF `toml:"waf"`
}

// Inspecting is a route's web application firewall.
type Inspecting struct {
	// WAF checks requests against the OWASP Core Rule Set. Keys left out come from the top-level waf.
	WAF *WAF `toml:"waf"`
}

func (i *Inspecting) check(c *checker) {
	if i.WAF != nil && i.WAF.Mode == "" && (c.cfg.WAF == nil || c.cfg.WAF.Mode == "") {
		c.fail(&i.WAF.Mode, `the waf needs a mode: "detect", "block" or "off"`)
	}
}

// WAF says how requests are checked against the OWASP Core Rule Set.
type WAF struct {
	// Mode is "block" to refuse attacks, or "detect" only to log and count them.
	Mode string `toml:"mode" json:"mode" enum:"off,detect,block"`
	// Paranoia is the rule set's level: higher ones catch more, and err more. The default is 1.
	Paranoia int `toml:"paranoia_level" json:"paranoia_level" min:"1" max:"4"`
	// Threshold is the score that makes a request an attack. The default is 5, one critical rule.
	Threshold int `toml:"anomaly_threshold" json:"anomaly_threshold" min:"1" max:"10000"`
	// MaxBodyBytes is how much of a form, JSON or XML body is inspected. The default is 128KB.
	MaxBodyBytes int64 `toml:"max_body_size" json:"max_body_size" kind:"size"`
	// LargeBodies is for such a body that is larger, or compressed: "refuse", the default, or
	// "partial", which inspects what it can and passes the rest.
	LargeBodies string `toml:"large_bodies" json:"large_bodies" enum:"refuse,partial"`
	// OpaqueBodies is for other bodies, such as gRPC and files: "pass", the default, or "refuse".
	OpaqueBodies string `toml:"opaque_bodies" json:"opaque_bodies" enum:"pass,refuse"`
	// Exclusions turn rules off. A route's are added to the top-level ones.
	Exclusions []WAFExclusion `toml:"exclude" json:"exclude"`
}

func (w *WAF) check(c *checker) {
	if c.given(&w.MaxBodyBytes) && (w.MaxBodyBytes < 1 || w.MaxBodyBytes > MaxWAFBodyBytes) {
		c.fail(&w.MaxBodyBytes, "want from 1 byte to 256MB")
	}
}

// A WAFExclusion turns rules off. Each key narrows it.
type WAFExclusion struct {
	// Rules are the ids of the rules. With neither these nor tags, it is every rule.
	Rules []int `toml:"rules" json:"rules" min:"1"`
	// Tags name more rules, such as "attack-sqli".
	Tags []string `toml:"tags" json:"tags"`
	// Arguments limits it to these query or form fields, or JSON members such as "json.post.text".
	Arguments []string `toml:"arguments" json:"arguments"`
	// Paths limits it to these paths, and those below them.
	Paths []string `toml:"paths" json:"paths" kind:"url_path"`
}

func (e *WAFExclusion) check(c *checker) {
	if len(e.Rules)+len(e.Tags)+len(e.Arguments)+len(e.Paths) == 0 {
		c.fail(e, "an exclusion needs rules, tags, arguments or paths")
	}
	for _, list := range []*[]string{&e.Tags, &e.Arguments, &e.Paths} {
		if slices.Contains(*list, "") || c.given(list) && len(*list) == 0 {
			c.fail(list, "an empty list or name would exclude too much; fill it in, or leave the key out")
		}
	}
	if c.given(&e.Rules) && len(e.Rules) == 0 {
		c.fail(&e.Rules, "an empty list would exclude too much; fill it in, or leave the key out")
	}
}

// WAFFor returns what holds for one route, once the defaults are filled in.
func (c *Config) WAFFor(route *Route) WAF {
	var none WAF
	own, all := cmp.Or(route.WAF, &none), cmp.Or(c.WAF, &none)
	return WAF{
		Mode:         cmp.Or(own.Mode, all.Mode, WAFOff),
		Paranoia:     cmp.Or(own.Paranoia, all.Paranoia, 1),
		Threshold:    cmp.Or(own.Threshold, all.Threshold, 5),
		MaxBodyBytes: cmp.Or(own.MaxBodyBytes, all.MaxBodyBytes, 128<<10),
		LargeBodies:  cmp.Or(own.LargeBodies, all.LargeBodies, "refuse"),
		OpaqueBodies: cmp.Or(own.OpaqueBodies, all.OpaqueBodies, "pass"),
		Exclusions:   slices.Concat(all.Exclusions, own.Exclusions),
	}
}

type jsonInspecting struct {
	// WAF checks requests against the OWASP Core Rule Set.
	WAF *WAF `json:"waf"`
}

func (j *jsonInspecting) translate(t *translation) {
	if enclosing[jsonRoute](t.checker) == nil {
		t.cfg.WAF = j.WAF
		return
	}
	t.route.WAF = j.WAF
}
