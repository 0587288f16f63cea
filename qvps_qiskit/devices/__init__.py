"""Real and fake devices: compiling, pricing, noise, and jobs that are never lost."""
