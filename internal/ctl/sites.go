package ctl

type siteCommands struct{}
