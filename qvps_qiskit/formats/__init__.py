"""Reading and writing LHE, HepMC3 and Parquet."""
