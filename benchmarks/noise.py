"""Error budgets on a noise model of ibm_kingston: ``make noise``."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import qvps_qiskit as qv
from qvps_qiskit.analysis.flavor_table import measure, sampling_distance, total_variation
from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Executor
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.devices.device import FakeDevice
from qvps_qiskit.devices.noise.rehearsal import SOURCES, NoisyExecutor
from qvps_qiskit.devices.noise.snapshots import unequal_readout
from qvps_qiskit.formats import parts
from qvps_qiskit.runs.generator import EventGenerator, RunOptions

EXAMPLES = Path(__file__).parents[1] / "examples"


def rehearse(
    what: str,
    sources: frozenset[str] = SOURCES,
    *,
    name: str = "paper",
    events: int = 40_000,
    feedforward: float = 7e-7,
    **options: object,
) -> list[str]:
    """Return a row of the table, from one shot of each plan on the best qubits."""
    profile = {"backend": "fake:kingston", "feedforward_seconds": feedforward, "tiles": 1}

    class PartlyNoisy(FakeDevice):
        def _plain_executor(self, assignment: Assignment) -> Executor:
            return NoisyExecutor(self.compiler, sources, unequal=unequal_readout(self.hardware()))

    device = PartlyNoisy(Profile(**profile))
    card = set_up(qv.Card.load(EXAMPLES / f"{name}.toml")).setup
    generator = EventGenerator.of(card, device, RunOptions(events, 1, **options))
    tables = [replace(generator, chunk=events).make(0, None)]
    tally = Counter(parts.tally(tables))
    truth = qv.predict(EXAMPLES / f"{name}.toml").probability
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


def on_tiles(tiles: int | str, events: int, *, mitigate: bool = False) -> list[str]:
    """Return a row of the second table, for a whole folded run of the paper's card."""
    profile = {"backend": "fake:kingston", "tiles": tiles}
    options = {"backend": profile, "seed": 1, "fold": True, "mitigate": mitigate}
    price = qv.estimate(events=events, **options)
    summary = qv.run(events=events, workers=1, **options).summary()
    truth = summary.prediction.probability
    return [
        f"{price.tiles}" + (", mitigated" if mitigate else ""),
        str(events),
        f"{price.qpu_seconds:.0f}",
        f"{summary.total_variation:.4f}",
        f"{sampling_distance(truth, round(summary.effective_events)):.4f}",
        f"{summary.effective_events / events:.2f}",
    ]


def tiles() -> list[list[str]]:
    """Return what the worse qubits of more tiles cost, and what mitigation wins back."""
    rows = [on_tiles(count, 100_000) for count in (1, 10, 50)]
    return [*rows, on_tiles(50, 100_000, mitigate=True)]


def million() -> list[list[str]]:
    """Return the row of a large mitigated run."""
    return [on_tiles("auto", 1_000_000, mitigate=True)]


def dynamic_run(events: int = 40_000, **options: bool) -> tuple[qv.Run, list[str]]:
    """Return a whole run of the paper's circuits, and its row of the third table."""
    price = qv.estimate(events=events, seed=1, **options)
    seed = 2 if options.get("control") else 1
    run = qv.run(events=events, seed=seed, backend="fake:kingston", **options)
    summary = run.summary()
    return run, [
        ", ".join(options) or "raw",
        str(events),
        f"{price.qpu_seconds:.0f}",
        f"{summary.given[1, 1]:.4f} ± {summary.given_error[1, 1]:.4f}",
        f"{summary.total_variation:.4f}",
        f"{sampling_distance(summary.prediction.probability, round(summary.effective_events)):.4f}",
        f"{summary.effective_events / events:.2f}",
    ]


def mitigated() -> list[list[str]]:
    """Return the rows of dynamic circuits as they are, mitigated and dephased."""
    raw, raw_row = dynamic_run()
    control, control_row = dynamic_run(control=True)
    print(raw.test_interference(control), end="\n\n")
    return [raw_row, dynamic_run(mitigate=True)[1], control_row]


BUDGET = ["card", "circuits", "events", "distance", "sampling alone", "2q gates", "monitor"]
TILES = ["tiles", "events", "QPU seconds", "distance", "sampling alone", "effective share"]
DIP = ["run", "events", "QPU seconds", "p2(1)", "distance", "sampling alone", "effective share"]
#: Each part of the benchmark, with its table's header.
PARTS = {folded: BUDGET, dynamic: BUDGET, tiles: TILES, million: TILES, mitigated: DIP}

if __name__ == "__main__":
    for part, header in PARTS.items():
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            title = f"Total variation distance from the prediction: {part.__name__}"
            print(TextTable(title, header, part()), end="\n\n", flush=True)
