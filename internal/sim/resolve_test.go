package sim

func (w *world) resolve(m *machine) { w.look(m) }
