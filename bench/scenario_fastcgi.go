package main

func fastCGIScenarios() []scenario { return nil }
