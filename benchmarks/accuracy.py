"""Measure each schedule's error against its steps: ``make accuracy``."""

import json
import sys
from pathlib import Path

import numpy as np

import qvps_qiskit as qv
from qvps_qiskit.base.figures import Picture, save
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.schedules.exact import ExactSchedule
from qvps_qiskit.schedules.grid import GridSchedule
from qvps_qiskit.theory.series import Series, same_rows

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "data" / "reference"
EVENTS = 400_000
STEPS = (40, 80, 160, 320)


class Case:
    """A reference card and its table."""

    def __init__(self, name: str) -> None:
        self.name = name
        beside = REFERENCE / f"{name}.toml"
        self.card = qv.Card.load(beside if beside.exists() else ROOT / "examples" / beside.name)
        self.setup = set_up(self.card).setup
        self.truth = np.array(json.loads((REFERENCE / f"{name}.json").read_text())["probability"])

    def error(self, table: np.ndarray) -> float:
        """Return the largest difference of a cell from the reference."""
        return float(np.abs(np.subtract(*same_rows(table, self.truth))).max())

    def sampled(self, **options: object) -> float:
        """Return the error of a run in NumPy."""
        options = {"backend": "classical", "events": EVENTS, "seed": 1} | options
        return self.error(qv.run(self.card, **options).summary().probability)

    def computed(self, steps: int) -> float:
        """Return the grid's error without sampling."""
        physics = self.setup.physics
        initial = self.setup.source.fixed
        series = Series(physics, GridSchedule(physics, steps))
        return self.error(series.table(initial, range(len(initial.fermions))))

    def default_steps(self, schedule: str) -> int:
        """Return the steps that a schedule takes on Aer unless it is told."""
        options = RunOptions(schedule=schedule)
        return EventGenerator.of(self.setup, choose_backend("aer"), options).schedule.steps

    def defaults(self) -> list[str]:
        """Return the errors of every method at its default steps."""
        grid = self.default_steps("grid")
        stepwise = "-"
        if not self.setup.particles.colored:
            error = self.sampled(schedule="stepwise", events=EVENTS // 4)
            stepwise = f"{error:.4f} ({self.default_steps('stepwise')})"
        plans = "-"
        if not ExactSchedule.obstacle(self.setup.physics):
            # With shared plans NumPy runs the exact schedule's plans, and not the classical engine.
            plans = f"{self.sampled(shots_per_plan=2):.4f}"
        return [
            self.name,
            f"{self.error(qv.predict(self.card).probability):.0e}",
            f"{self.sampled():.4f}",
            plans,
            f"{self.computed(grid):.4f} ({grid})",
            stepwise,
        ]


def convergence() -> None:
    """Draw and print the error against the steps."""
    figure = Picture(10, 3.8, layout="constrained")
    rows = []
    for axes, name in zip(
        figure.subplots(1, 2, sharey=True), ("paper", "running-basis"), strict=True
    ):
        case = Case(name)
        curves = {
            "grid, computed": [case.computed(steps) for steps in STEPS],
            "grid, sampled": [case.sampled(steps=steps) for steps in STEPS],
            "stepwise, sampled": [case.sampled(schedule="stepwise", steps=n) for n in STEPS[1:]],
        }
        for (label, errors), style in zip(curves.items(), ("-C0", "oC0", "s--C1"), strict=True):
            axes.loglog(STEPS[-len(errors) :], errors, style, label=label)
            cells = ["-"] * (len(STEPS) - len(errors)) + [f"{error:.4f}" for error in errors]
            rows.append([name, label, *cells])
        if name == "paper":
            axes.loglog(7.2, case.sampled(shots_per_plan=2), "DC2", label="exact, sampled")
        noise = 2 * np.sqrt((case.truth * (1 - case.truth)).max() / EVENTS)
        axes.axhspan(1e-4, noise, color="0.92", label="sampling noise (2σ)")
        axes.set(title=name, xlabel="steps", xlim=(5, 450), ylim=(2e-4, 2e-2))
    figure.axes[0].set_ylabel("largest error of a probability")
    figure.axes[0].legend(frameon=False)
    save(figure, ROOT / "docs" / "images" / "convergence.png", overwrite=True)
    print(TextTable("Error against steps", ["card", "schedule", *map(str, STEPS)], rows))


if __name__ == "__main__":
    if not sys.argv[1:]:
        convergence()
    header = ["card", "prediction", "classical", "exact", "grid (steps)", "stepwise (steps)"]
    cards = {path.stem for path in (ROOT / "examples").glob("*.toml")}
    names = sys.argv[1:] or sorted(cards & {path.stem for path in REFERENCE.glob("*.json")})
    print()
    print(TextTable("Error at the defaults", header, [Case(name).defaults() for name in names]))
