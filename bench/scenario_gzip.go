package main

func gzipScenarios() []scenario { return nil }
