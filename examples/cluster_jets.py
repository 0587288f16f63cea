"""Cluster exported events with FastJet: ``python examples/cluster_jets.py zprime.hepmc``."""

import sys

import fastjet
import numpy as np
import pyhepmc

DEFINITION = fastjet.JetDefinition(fastjet.ee_genkt_algorithm, 0.8, -1.0)
LEAST_ENERGY = 5.0


def main(path: str) -> None:
    """Print the weighted means of the number of jets and of the leading jet's mass."""
    rows = []
    weights = []
    with pyhepmc.open(path) as events:
        for event in events:
            final = [fastjet.PseudoJet(*p.momentum) for p in event.particles if p.status == 1]
            sequence = fastjet.ClusterSequence(final, DEFINITION)
            jets = fastjet.sorted_by_E(sequence.inclusive_jets())
            rows.append((sum(jet.E() > LEAST_ENERGY for jet in jets), jets[0].m()))
            weights.append(event.weights[0])
    count, mass = np.average(rows, axis=0, weights=weights)
    print(f"{len(rows)} events: {count:.2f} jets an event, leading mass {mass:.2f} GeV")


if __name__ == "__main__":
    main(sys.argv[1])
