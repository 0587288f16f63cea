"""Pass showered events through Pythia, for decays, QCD showers and hadrons."""
