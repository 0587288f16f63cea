"""Our shower as QCD, against ALEPH's event shapes and beside Pythia: ``make lep``."""

import argparse
from pathlib import Path

import aleph
import numpy as np
import z_decays
from matplotlib.axes import Axes

from qvps_qiskit.base.figures import Picture
from qvps_qiskit.base.tables import TextTable

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "lep.png"
EVENTS = 40_000
SEED = 1
GOAL = 2.0
COLORS = {"ours": "tab:blue", "Pythia": "tab:orange"}

Samples = dict[str, dict[str, np.ndarray]]


def chi2_table(samples: Samples) -> TextTable:
    """Return χ² a bin for each shape, and for all five."""
    rows = []
    for shape, name in aleph.SHAPES.items():
        figures = [f"{aleph.chi2_per_bin(sample, shape):.2f}" for sample in samples.values()]
        bins = len(aleph.pulls(shape, samples["ours"][shape]))
        rows.append([name, str(bins), *figures])
    totals = [f"{aleph.chi2_per_bin(sample):.2f}" for sample in samples.values()]
    all_bins = sum(int(row[1]) for row in rows)
    rows.append(["all five", str(all_bins), *totals])
    verdict = "met" if aleph.chi2_per_bin(samples["ours"]) <= GOAL else "MISSED"
    note = f"The goal of at most {GOAL:g} for all five, at {EVENTS:,} events, is {verdict}."
    return TextTable("χ² a bin against ALEPH", ["shape", "bins", *samples], rows, [note])


def means(sample: dict[str, np.ndarray]) -> dict[str, str]:
    """Return a sample's means with their errors, by name."""
    charged = sample["charged"]
    bottom = sample["quark"] == z_decays.BOTTOM
    light = sample["quark"] <= z_decays.STRANGE
    columns = {
        "1 − T": (1 - sample["thrust"], 4),
        "share with 1 − T > 0.25": (sample["thrust"] < 0.75, 4),
        "charged particles": (charged, 2),
        "... in d, u and s events": (charged[light], 2),
        "... in b events": (charged[bottom], 2),
    }
    figures = {}
    for name, (values, digits) in columns.items():
        error = values.std() / np.sqrt(len(values))
        figures[name] = f"{values.mean():.{digits}f} ± {error:.{digits}f}"
    figures["b events' share of them"] = f"{charged[bottom].sum() / charged.sum():.3f}"
    return figures


def means_table(samples: Samples) -> TextTable:
    """Return the samples' means side by side."""
    columns = [means(sample) for sample in samples.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return TextTable("Means", ["", *samples], rows)


def draw(top: Axes, bottom: Axes, shape: str, samples: Samples) -> None:
    """Draw a shape, and below it the ratios to the data in the bins that count."""
    data = aleph.measured(shape)
    edges = data.edges
    centers = (edges[1:] + edges[:-1]) / 2
    counted = aleph.counted_bins(data, len(samples["ours"][shape]))
    reference = np.where(counted, data.value, np.nan)
    top.errorbar(centers, data.value, data.error, fmt=".", color="black", ms=4, lw=1, label="ALEPH")
    band = data.error / reference
    bottom.bar(centers, 2 * band, np.diff(edges), bottom=1 - band, color="0.87")
    bottom.axhline(1, color="black", lw=0.6)
    for label, sample in samples.items():
        found = aleph.simulated(sample[shape], edges)
        style = {"color": COLORS[label], "lw": 1}
        top.stairs(found.value, edges, baseline=None, label=label, **style)
        ratio = found.value / reference
        bottom.stairs(ratio, edges, baseline=None, **style)
        bottom.errorbar(centers, ratio, found.error / reference, fmt="none", alpha=0.5, **style)
    top.set(yscale="log", ylim=(5e-3, 40), ylabel="(1/σ) dσ/dx")
    bottom.set(xlabel=aleph.SHAPES[shape], ylabel="over ALEPH", ylim=(0.55, 1.45))


def picture(samples: Samples) -> Picture:
    """Return the five shapes, with the legend in a sixth place."""
    figure = Picture(11, 7.5, layout="constrained")
    *places, spare = figure.subfigures(2, 3).ravel()
    for place, shape in zip(places, aleph.SHAPES, strict=True):
        top, bottom = place.subplots(2, sharex=True, height_ratios=(2, 1))
        draw(top, bottom, shape, samples)
    handles, labels = top.get_legend_handles_labels()
    scores = {label: aleph.chi2_per_bin(sample) for label, sample in samples.items()}
    texts = {label: f"{label}: χ² a bin {score:.1f}" for label, score in scores.items()}
    texts["ALEPH"] = "ALEPH, with its errors in grey\nEur. Phys. J. C35 (2004) 457"
    title = "Z → hadrons at 91.2 GeV"
    spare.legend(handles, [texts[label] for label in labels], loc="center", title=title)
    return figure


def main() -> None:
    """Print the tables. With the default events and seed, also draw the plot of the docs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=EVENTS)
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    samples = {
        "ours": z_decays.ours(options.events, options.seed),
        "Pythia": z_decays.theirs(options.events, options.seed),
    }
    print(chi2_table(samples), means_table(samples), sep="\n\n")
    if options.events == EVENTS and options.seed == SEED:
        picture(samples).savefig(PICTURE, dpi=150)


if __name__ == "__main__":
    main()
