"""The widths, the channels and the lifetimes of dark particles. Pythia carries the decays out."""
