"""ALEPH's event shapes at 91.2 GeV, and a sample's χ² against them.

The data are from Eur. Phys. J. C35 (2004) 457. The README beside them has their full credit.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA = Path(__file__).parents[1] / "tests" / "data" / "reference" / "aleph"
SHAPES = {
    "thrust": "thrust",
    "heavy_jet_mass": "heavy jet mass",
    "total_broadening": "total broadening",
    "wide_broadening": "wide broadening",
    "c_parameter": "C parameter",
}
# A bin counts only if the data expect so many of the sample's events in it.
LEAST_EXPECTED = 20


class Distribution(NamedTuple):
    """(1/σ) dσ/dx and its error, in the bins between some edges."""

    edges: np.ndarray
    value: np.ndarray
    error: np.ndarray


def measured(shape: str) -> Distribution:
    """Return ALEPH's distribution of a shape."""
    table = np.genfromtxt(DATA / f"{shape}.csv", delimiter=",", names=True)
    edges = np.append(table["low"], table["high"][-1])
    return Distribution(edges, table["value"], table["error"])


def simulated(values: np.ndarray, edges: np.ndarray) -> Distribution:
    """Return a sample's distribution, normalised to all its events, in the bins or not."""
    counts, _ = np.histogram(values, edges)
    norm = len(values) * np.diff(edges)
    return Distribution(edges, counts / norm, np.sqrt(counts) / norm)


def counted_bins(data: Distribution, events: int) -> np.ndarray:
    """Return whether each bin counts, for a sample of so many events."""
    return data.value * np.diff(data.edges) * events >= LEAST_EXPECTED


def pulls(shape: str, values: np.ndarray) -> np.ndarray:
    """Return (sample − data) / error in the bins that count, with both errors in quadrature."""
    data = measured(shape)
    sample = simulated(values, data.edges)
    all_pulls = (sample.value - data.value) / np.hypot(sample.error, data.error)
    return all_pulls[counted_bins(data, len(values))]


def chi2_per_bin(sample: dict[str, np.ndarray], *shapes: str) -> float:
    """Return χ² a bin, without correlations, for some shapes or else for all five."""
    joined = np.concatenate([pulls(shape, sample[shape]) for shape in shapes or SHAPES])
    return float(np.mean(joined**2))
