package ctl

type apiAuthCommands struct{}
