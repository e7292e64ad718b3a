package main

func overloadScenarios() []scenario { return nil }
