package main

func cacheScenarios() []scenario { return nil }
