package ctl

type healthCommands struct{}
