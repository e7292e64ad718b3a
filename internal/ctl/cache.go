package ctl

type cacheCommands struct{}
