package ctl

type sessionCommands struct{}
