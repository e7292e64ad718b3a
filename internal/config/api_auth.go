package config

// Authenticating says how the callers of an API prove who they are.
type Authenticating struct {
	// APIAuth admits only the callers that one of its methods can identify.
	APIAuth *APIAuth `toml:"api_auth"`
}

type jsonAuthenticating struct {
	// Auth admits only the callers that one of its methods can identify.
	Auth *APIAuth `json:"auth"`
}

func (j *jsonAuthenticating) translate(t *translation) { carry(t, &t.route.APIAuth, &j.Auth) }

// The types of [APIAuth].
const (
	AuthAPIKey    = "api_key"
	AuthJWT       = "jwt"
	AuthForward   = "forward_auth"
	AuthBasic     = "basic"
	AuthAnonymous = "anonymous"
	AuthChain     = "chain"
)

// APIAuth is one method of authentication, or a chain of them. Only the part of its type is used.
type APIAuth struct {
	// Type is the method. Each of the other keys belongs to one type.
	Type string `toml:"type" required:"true" enum:"api_key,jwt,forward_auth,basic,anonymous,chain"`

	APIKeyAuth
	JWTAuth
	ForwardAuth
	BasicAuth
	AnonymousAuth
	ChainAuth
}

func (a *APIAuth) check(c *checker) {
	if a.Type == "" {
		return
	}
	for _, part := range []struct {
		owner    string
		settings interface{ validate(*checker) }
	}{
		{AuthAPIKey, &a.APIKeyAuth}, {AuthJWT, &a.JWTAuth}, {AuthForward, &a.ForwardAuth},
		{AuthBasic, &a.BasicAuth}, {AuthAnonymous, &a.AnonymousAuth}, {AuthChain, &a.ChainAuth},
	} {
		if part.owner == a.Type {
			part.settings.validate(c)
			continue
		}
		for _, field := range c.decoder.Fields(part.settings) {
			if c.given(field) {
				c.fail(field, "belongs to the type %q, not %q; remove it", part.owner, a.Type)
			}
		}
	}
}

// Steps returns the methods in the order in which they are tried, without the chains around them.
// A nil APIAuth has none.
func (a *APIAuth) Steps() []*APIAuth {
	switch {
	case a == nil:
		return nil
	case a.Type == AuthChain:
		return a.steps()
	}
	return []*APIAuth{a}
}

// Vouches returns the headers through which the methods tell a backend about the caller.
func (a *APIAuth) Vouches() (headers []string) {
	for _, step := range a.Steps() {
		headers = append(headers, step.HeadersUpstream...)
		for _, claim := range step.ClaimsToHeaders {
			headers = append(headers, claim.Header)
		}
	}
	return headers
}

// AnonymousAuth admits callers who present no credential.
type AnonymousAuth struct {
	// Subject is the name of anonymous callers.
	Subject string `toml:"subject" default:"anonymous" kind:"line"`
}

func (a *AnonymousAuth) validate(c *checker) {
	if a.Subject == "" {
		c.fail(&a.Subject, "must not be empty")
	}
}

// ChainAuth offers several methods.
type ChainAuth struct {
	// Methods of a chain are tried in order, and the first to admit the caller wins.
	Methods []APIAuth `toml:"methods"`
}

func (a *ChainAuth) steps() (steps []*APIAuth) {
	for i := range a.Methods {
		steps = append(steps, a.Methods[i].Steps()...)
	}
	return steps
}

func (a *ChainAuth) validate(c *checker) {
	if len(a.Methods) == 0 {
		c.fail(&a.Methods, `list at least one method in "methods"`)
	}
	for i := range len(a.Methods) - 1 {
		if steps := a.Methods[i].Steps(); len(steps) > 0 && steps[len(steps)-1].Type == AuthAnonymous {
			c.fail(&steps[len(steps)-1].Type, "no method after this one would be tried; put it last")
		}
	}
}
