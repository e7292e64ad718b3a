package main

func protectionScenarios() []scenario { return nil }
