"""Read LHE files and their spectra, and keep events as Parquet."""
