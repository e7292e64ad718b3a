package ctl

type catalogueCommands struct{}
