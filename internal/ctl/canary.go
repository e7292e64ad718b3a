package ctl

type canaryCommands struct{}
