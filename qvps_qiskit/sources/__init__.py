"""Where hard events come from: the card's own partons, an LHE file, or a Pythia job."""
