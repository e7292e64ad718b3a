package main

func catalogueScenarios() []scenario { return nil }
