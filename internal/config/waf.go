package config

type Inspecting struct{}
type DefaultInspecting struct{}
type jsonInspecting struct{}
