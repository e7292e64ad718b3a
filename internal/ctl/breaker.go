package ctl

type breakerCommands struct{}
