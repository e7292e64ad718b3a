package ctl

type clusterCommands struct{}
