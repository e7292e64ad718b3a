package ctl

type patCommands struct{}
