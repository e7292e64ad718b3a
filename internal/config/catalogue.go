package config

// Cataloguing says whether the structure of the traffic is learnt.
type Cataloguing struct {
	// ShapeCatalogue turns on the catalogue of each endpoint's fields, and the reports of their
	// drift. With auto, it is on when the traffic log is full.
	ShapeCatalogue CatalogueMode `toml:"shape_catalogue" default:"auto" enum:"auto,on,off"`
}

// A CatalogueMode says when the shape catalogue is on.
type CatalogueMode string

// The catalogue's modes.
const (
	CatalogueAuto CatalogueMode = "auto" // with the full traffic log
	CatalogueOn   CatalogueMode = "on"
	CatalogueOff  CatalogueMode = "off"
)

// Catalogues reports whether the shape catalogue is on.
func (t *Telemetry) Catalogues() bool {
	return t.ShapeCatalogue == CatalogueOn || t.ShapeCatalogue == CatalogueAuto && t.TrafficLog == LogFull
}
