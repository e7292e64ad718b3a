package ctl

type shadowCommands struct{}
