"""SLHA, the text in which an LHE header lists masses, widths and decays."""
