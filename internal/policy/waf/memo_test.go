package waf

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/corazawaf/coraza/v3"
	"github.com/corazawaf/coraza/v3/types"

	"github.com/awsutils/cwproxy/internal/config"
)

// watchedEngine keeps hold of its last transaction.
type watchedEngine struct {
	coraza.WAF

	last types.Transaction
}

func (e *watchedEngine) NewTransaction() types.Transaction {
	e.last = e.WAF.NewTransaction()
	return e.last
}

func TestManyArgumentsTakeLittleMemoryAndHideNoAttack(t *testing.T) {
	const arguments = 100
	rules := load(t)
	engine := &watchedEngine{WAF: rules.engine}
	rules.engine = engine
	t.Cleanup(func() { rules.engine = engine.WAF })
	var form strings.Builder
	for i := range arguments {
		fmt.Fprintf(&form, "a%d=1&", i)
	}
	for want, last := range map[int]string{200: "plain", 403: script} {
		try(t, rules, config.WAF{}, call{want, "POST", "/", form.String() + query("z", last)[1:], asForm})
		memo := reflect.ValueOf(engine.last).Elem().FieldByName("transformationCache")
		if memo.Len() > maxMemo+20*arguments {
			t.Errorf("the transaction remembers %d values", memo.Len())
		}
	}
}
