package ctl

type directoryCommands struct{}
type diagnoseUserCommands struct{}
