"""Error budgets on a noise model of ibm_kingston: ``make noise``."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import qvps_qiskit as qv
from qvps_qiskit.analysis.flavor_table import measure, total_variation
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.rehearsal import SOURCES, NoisyExecutor
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.generator import EventGenerator, RunOptions

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "reference"


def rehearse(
    what: str,
    sources: frozenset[str] = SOURCES,
    *,
    name: str = "paper",
    events: int = 40_000,
    feedforward: float = 7e-7,
    **options: object,
) -> list[str]:
    """Return a row of the table, from one shot of each plan."""
    device = choose_backend({"backend": "fake:kingston", "feedforward_seconds": feedforward})
    device.executor = lambda _: NoisyExecutor(device.compiler, sources)
    card = ResolvedCard.of(qv.Card.load(REFERENCE / f"{name}.toml"))
    generator = EventGenerator.of(card, device, RunOptions(events, 1, **options))
    tables = [replace(generator, chunk=events).make(0, None)]
    tally, truth = Counter(parts.tally(tables)), qv.predict(REFERENCE / f"{name}.toml").probability
    found = measure(lambda _: iter(tables), card.physics.flavors, [0]).joint[0]
    # What a perfect sample of this size would show: the mean of half the absolute deviations.
    floor = np.sqrt(truth * (1 - truth) / (2 * np.pi * events)).sum()
    return [
        name,
        what,
        str(events),
        f"{total_variation(found, truth):.3f}",
        f"{floor:.3f}",
        f"{tally['two_qubit_gates'] / tally['circuits']:.1f}",
        f"{tally['idle_ones'] / tally['idle_steps']:.2%}" if tally["idle_steps"] else "-",
    ]


def folded() -> list[list[str]]:
    """Return the rows of the folded circuits."""
    return [
        rehearse("folded", fold=True, events=100_000),
        rehearse("folded", fold=True, name="running-basis", events=30_000),
        rehearse("folded", fold=True, name="three-flavors", events=20_000),
    ]


def dynamic() -> list[list[str]]:
    """Return the rows of the paper's circuits."""
    return [
        rehearse("exact"),
        *(rehearse(f"exact, {name} alone", frozenset({name})) for name in sorted(SOURCES)),
        rehearse("exact, feed-forward 2 us", feedforward=2e-6),
        rehearse("grid of 16", steps=16, events=2000),
        rehearse("grid of 69", steps=69, events=500),
    ]


if __name__ == "__main__":
    halves = {half.__name__: half for half in (folded, dynamic)}
    rows = [row for name in sys.argv[1:] or halves for row in halves[name]()]
    header = ["card", "circuits", "events", "distance", "sampling alone", "2q gates", "monitor"]
    print(TextTable("Total variation distance from the prediction", header, rows))
