"""Plans in, bits out: NumPy, Aer, fake devices and IBM."""
