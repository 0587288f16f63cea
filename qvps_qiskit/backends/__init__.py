"""Plans in, bits out: what a backend is, and the simulators NumPy and Aer."""
