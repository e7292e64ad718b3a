package ctl

import "github.com/awsutils/cwproxy/internal/connector"

type siteCommands struct {
	Sites struct {
		List  sitesListCommand  `cmd:"" help:"List the sites, and the connectors attached to this node."`
		Token sitesTokenCommand `cmd:"" help:"Make a token for a site's connectors, and its hash for the nodes."`
	} `cmd:"" help:"Remote sites and their connectors."`
}

type sitesListCommand struct {
	Site string `arg:"" optional:"" help:"Only this site."`
}

func (c sitesListCommand) Run(s *session) error { return s.show("/v1/sites", filter{"site", c.Site}) }

type sitesTokenCommand struct{}

func (sitesTokenCommand) Run(s *session) error {
	token, hash := connector.NewToken()
	return s.printValue(map[string]string{"token": token, "token_sha256": hash})
}
