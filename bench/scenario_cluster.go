package main

func clusterScenarios() []scenario { return nil }
