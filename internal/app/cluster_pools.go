package app

func (b *builder) sharePool(*poolPlan) error { return nil }

func (b *builder) shareChanges() error { return nil }
