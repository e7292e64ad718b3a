package main

func tracingScenarios() []scenario { return nil }
