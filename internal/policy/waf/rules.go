// Package waf checks requests against the OWASP Core Rule Set, which Coraza runs.
//
// The directives are constant, and one compiled copy serves every route. A route's settings are
// applied to each transaction as values, so no text from a config is ever parsed as a directive.
package waf

import (
	"fmt"
	"io"

	coreruleset "github.com/corazawaf/coraza-coreruleset/v4"
	"github.com/corazawaf/coraza/v3"
	"github.com/corazawaf/coraza/v3/experimental"
	"github.com/corazawaf/coraza/v3/types"
)

// Coraza's own limits lie above any body that it is given, so it never spools one to disk.
//
// The rules removed are those that ordinary traffic breaks: the lists of methods (911100) and of
// media types (920420), a body without a type (920340) and a numeric Host (920350). Routes have
// settings for the first three.
const directives = `
SecRuleEngine On
SecAuditEngine Off
SecRequestBodyAccess On
SecRequestBodyLimit 536870912
SecRequestBodyInMemoryLimit 536870912
SecArgumentsLimit 5000
Include @crs-setup.conf.example
SecAction "id:900250,phase:1,pass,nolog,setvar:'tx.restricted_headers_basic=/proxy/ \
/x-http-method-override/ /x-http-method/ /x-method-override/ /x-middleware-subrequest/'"
SecRule REQBODY_ERROR "!@eq 0" "id:200002,phase:2,deny,log,msg:'Malformed body'"
SecRule ARGUMENTS_LIMIT_REACHED "@eq 1" "id:200005,phase:2,deny,log,msg:'Too many arguments'"
Include @owasp_crs/REQUEST-*.conf
SecRuleRemoveById 911100 920340 920350 920420
`

const (
	ruleMalformedBody    = 200002
	ruleTooManyArguments = 200005
	maxArguments         = 5000 // as SecArgumentsLimit
)

// Rules is the compiled rule set. It is safe for concurrent use.
type Rules struct {
	engine coraza.WAF
	ids    []int // of the rules that detect
	byTag  map[string][]int
}

// Load compiles the rule set.
func Load() (*Rules, error) {
	r := &Rules{byTag: map[string][]int{}}
	settings := coraza.NewWAFConfig().WithRootFS(coreruleset.FS).WithDirectives(directives)
	var err error
	if r.engine, err = coraza.NewWAF(experimental.WAFConfigWithRuleObserver(settings, r.index)); err != nil {
		return nil, fmt.Errorf("load the rule set: %w", err)
	}
	return r, nil
}

func (r *Rules) index(rule types.RuleMetadata) {
	if !detects(rule.ID()) {
		return
	}
	r.ids = append(r.ids, rule.ID())
	for _, tag := range rule.Tags() {
		r.byTag[tag] = append(r.byTag[tag], rule.ID())
	}
}

// Close lets go of the compiled patterns that Coraza caches. Inspections under way are unharmed.
func (r *Rules) Close() {
	if engine, ok := r.engine.(io.Closer); ok {
		_ = engine.Close() // it only drops references
	}
}

// detects tells the rules that look at a request from those that set up, skip levels (which end in
// 011 to 018) and add up the score. Only the former can be excluded, or are worth logging.
func detects(id int) bool {
	return id == ruleMalformedBody || id == ruleTooManyArguments ||
		910000 <= id && id < 949000 && id%1000 >= 100
}
