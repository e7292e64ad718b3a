package ctl

type poolCommands struct{}
