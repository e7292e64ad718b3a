package ctl

type dnsCommands struct{}
