package main

// catalogueScenarios measures what the shape catalogue adds to the full log.
func catalogueScenarios() []scenario {
	s := logScenario()
	s.name, s.title = "catalogue", "the full log without and with the shape catalogue; 64 connections"
	s.contenders = []contender{
		cwproxy("log", "TRAFFIC_LOG=full", "SHAPE_CATALOGUE=off"),
		cwproxy("catalogue", "TRAFFIC_LOG=full", "SHAPE_CATALOGUE=on"),
	}
	s.baseline = "log"
	s.targets = []target{{contender: "catalogue", metric: cpuPerRequest(), atMost: 1.05, against: "log"}}
	return []scenario{s}
}
