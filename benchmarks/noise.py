"""The error budget of the paper's card on a noise model of ibm_kingston: ``make noise``."""

from collections import Counter
from dataclasses import replace

import numpy as np

import qvps_qiskit as qv
from qvps_qiskit.analysis.flavor_table import measure, total_variation
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.devices.rehearsal import SOURCES, NoisyExecutor
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.generator import EventGenerator, RunOptions

TRUTH = qv.predict().probability


def rehearse(
    what: str,
    sources: frozenset[str] = SOURCES,
    *,
    steps: int | None = None,
    events: int = 40_000,
    feedforward: float = 7e-7,
) -> list[str]:
    """Return a row of the table, from one shot of each plan."""
    device = choose_backend({"backend": "fake:kingston", "feedforward_seconds": feedforward})
    device.executor = lambda _: NoisyExecutor(device.compiler, sources)
    recipe = EventGenerator.of(
        ResolvedCard.of(qv.Card()), device, RunOptions(events, 1, steps=steps)
    )
    tables = [replace(recipe, chunk=events).make(0, None)]
    tally = Counter(parts.tally(tables))
    found = measure(lambda _: iter(tables), 2, [0]).joint[0]
    # What a perfect sample of this size would show: the mean of half the absolute deviations.
    floor = np.sqrt(TRUTH * (1 - TRUTH) / (2 * np.pi * events)).sum()
    return [
        what,
        str(events),
        f"{total_variation(found, TRUTH):.3f}",
        f"{floor:.3f}",
        f"{tally['two_qubit_gates'] / tally['circuits']:.1f}",
        f"{tally['idle_ones'] / tally['idle_steps']:.2%}",
    ]


if __name__ == "__main__":
    rows = [rehearse("exact, all noise")]
    rows += [rehearse(f"exact, {name} alone", frozenset({name})) for name in sorted(SOURCES)]
    rows.append(rehearse("exact, all noise, feed-forward 2 us", feedforward=2e-6))
    rows.append(rehearse("grid of 16, all noise", steps=16, events=2000))
    rows.append(rehearse("grid of 69, all noise", steps=69, events=500))
    header = ["schedule and noise", "events", "distance", "sampling alone", "2q gates", "monitor"]
    print(TextTable("Total variation distance from the prediction", header, rows))
