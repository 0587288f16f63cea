"""Write a run's events as HepMC3 or LHE."""
