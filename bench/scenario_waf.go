package main

func wafScenarios() []scenario { return nil }
