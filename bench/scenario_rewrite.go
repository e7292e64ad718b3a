package main

func rewriteScenarios() []scenario { return nil }
