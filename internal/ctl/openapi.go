package ctl

type openAPICommands struct{}
