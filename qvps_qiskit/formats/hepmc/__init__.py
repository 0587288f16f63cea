"""Write HepMC3 files. `graph` finds the beams and the vertices, and `writer` makes the text."""
