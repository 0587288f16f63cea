"""Write HepMC3 files: `writer` makes the text, once the `beams` and `vertices` are found."""
