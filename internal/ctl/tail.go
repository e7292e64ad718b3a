package ctl

type tailCommands struct{}
