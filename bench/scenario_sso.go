package main

func ssoScenarios() []scenario { return nil }
