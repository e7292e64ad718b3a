package main

func authScenarios() []scenario { return nil }
