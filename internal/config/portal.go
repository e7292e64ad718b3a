package config

// Showing says how a route appears to people: in the portal, and in the toolbar on its pages.
type Showing struct {
	// Display lists the route in the portal, for the users who may open it.
	Display bool `toml:"display" default:"true"`
	// Folder is the heading that it is listed under.
	Folder string `toml:"folder" kind:"line"`
	// Tags are words by which users filter the list.
	Tags []string `toml:"tags" kind:"line"`
	// InjectToolbar adds a toolbar for signing out to the pages of a route with auth.
	InjectToolbar bool `toml:"inject_toolbar" default:"true"`
}

func (s *Showing) check(c *checker) {
	if c.given(&s.InjectToolbar) && s.InjectToolbar && !enclosing[Route](c).Auth {
		c.warn(&s.InjectToolbar, "has no effect, as nobody signs in; set auth = true on the route")
	}
}

// DefaultShowing says where the portal is.
type DefaultShowing struct {
	// Hostname serves the portal at "/". The default is the service's hostname.
	Hostname string `toml:"hostname" kind:"host"`
}
