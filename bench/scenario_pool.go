package main

func poolScenarios() []scenario { return nil }
