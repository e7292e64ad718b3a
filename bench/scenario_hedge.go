package main

func hedgeScenarios() []scenario { return nil }
