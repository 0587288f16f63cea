"""Measure speed and memory side by side, and print the ratios: ``make bench``."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from dark_hadrons import dark_hadrons, whole_job
from event_files import PythiaChain, pythia_seconds, write_lhe
from flavor_masses import unequal_masses
from hidden_valley import CARD as SNOWMASS
from hidden_valley import pythia_shower_seconds, write_snowmass
from measuring import CLASSICAL, EXAMPLES, Row, command, processor_seconds, row, timed
from momenta import first_order
from pythia_shower import PythiaShower
from scipy.optimize import brentq

import qvps_qiskit as qv
from qvps_qiskit.backends.aer import run_template, simulator
from qvps_qiskit.backends.assignment import Assignment
from qvps_qiskit.backends.profile import Profile
from qvps_qiskit.backends.protocol import Bits, Executor
from qvps_qiskit.backends.simulators import AerStateVector
from qvps_qiskit.base.tables import TextTable
from qvps_qiskit.cards.checks import set_up
from qvps_qiskit.circuits.stitching import Style, stitch
from qvps_qiskit.devices.catalog import choose_backend
from qvps_qiskit.runs.generator import EventGenerator, RunOptions
from qvps_qiskit.schedules.plans import Plans

LEPTON_JETS = EXAMPLES / "lepton-jets.toml"
PAIR = {"initial": {"partons": ["chi1", "chi1bar"]}}
BUSY = {"model": {"alpha0": [3.7, 14.8]}, "initial": {"q2": 1000}}


def classical() -> Iterator[Row]:
    """Compare with Pythia, and with a shower of ten times the splittings."""
    events = 1_000_000
    pythia = PythiaShower(qv.predict(PAIR).mean)

    def ours(folder: bool) -> float:
        output = tempfile.mkdtemp(dir=".") if folder else None
        return timed(lambda: qv.run(PAIR, events=events, output=output, **CLASSICAL)) / events

    # A shared machine changes its pace, so the three take turns, and medians are compared.
    turns = [(pythia.seconds_per_event(), ours(False), ours(True)) for _ in range(9)]
    theirs, memory, disk = 1e6 * np.median(turns, axis=0)
    for what, time_each, goal in (("in memory", memory, 3), ("to Parquet", disk, 3)):
        figures = f"{time_each:.2f} us, Pythia {theirs:.2f} us (alphaFSR {pythia.alpha:.3f})"
        yield row(f"classical {what}: speed over Pythia's", figures, theirs / time_each, goal)

    def per_splitting(card: dict | None) -> tuple[float, float]:
        mean = qv.predict(card).mean
        count = int(4e6 / mean)
        return mean, 1e9 * timed(lambda: qv.run(card, events=count, **CLASSICAL), 3) / count / mean

    few, usual = per_splitting(None)
    many, busy = per_splitting(BUSY)
    figures = f"{busy:.0f} ns at {many:.1f} an event, {usual:.0f} ns at {few:.1f}"
    yield row("classical, 10x splittings: time each", figures, busy / usual, 2, most=True)


def masses() -> Iterator[Row]:
    """Compare a massive shower with a massless one of the same multiplicity."""
    massive = qv.Card.load(EXAMPLES / "massive.toml").replace(initial={"q2": 250_000})
    mean = qv.predict(massive).mean
    q2 = np.exp(
        brentq(lambda x: qv.predict({"initial": {"q2": np.exp(x)}}).mean - mean, 0, 15, xtol=0.01)
    )
    cards = massive, qv.Card(initial={"q2": q2})
    turns = [
        [timed(partial(qv.run, card, events=500_000, **CLASSICAL)) * 2 for card in cards]
        for _ in range(5)
    ]
    heavy, light = np.median(turns, axis=0)
    figures = f"{heavy:.2f} us, {light:.2f} us at {mean:.1f} splittings"
    yield row("classical, massive over massless", figures, heavy / light, 2, most=True)


def scalars() -> Iterator[Row]:
    """Compare the time for each splitting with a longitudinal photon or a scalar, and without."""
    high = {"q2": 1e6}
    lagrangian = qv.Card.load(EXAMPLES / "mass-matrix.toml").replace(initial=high)
    both = qv.Card.load(EXAMPLES / "yukawa.toml").replace(
        initial=high, model={"longitudinal": False}
    )
    paper = qv.Card(model={"alpha0": [0.5, 2]}, initial=high)
    cases = {
        "longitudinal photon": (lagrangian, lagrangian.replace(model={"longitudinal": False})),
        "scalar, with masses": (both, both.replace(model={"yukawa": None, "scalar_mass": 0})),
        "scalar, paper's model": (paper.replace(model={"yukawa": [[2, 0], [0, 1]]}), paper),
    }
    events = 1_000_000
    for name, cards in cases.items():
        turns = [
            [timed(partial(qv.run, card, events=events, **CLASSICAL)) for card in cards]
            for _ in range(3)
        ]
        splittings = [events * qv.predict(card).mean for card in cards]
        with_it, without = 1e9 * np.median(turns, axis=0) / splittings
        figures = f"{with_it:.0f} ns, {without:.0f} ns without"
        yield row(f"classical, {name}: time each", figures, with_it / without, 2, most=True)


def variations() -> Iterator[Row]:
    """Compare one more weight, during a run or after it, with a new run and its files."""
    for name, events in (("paper", 1_000_000), ("running-basis", 200_000)):
        card = qv.Card.load(EXAMPLES / f"{name}.toml")
        four = card.replace(variations={str(s): {"scale": s} for s in (0.5, 0.7, 1.4, 2)})

        def run(card: qv.Card, events: int = events) -> float:
            shutil.rmtree("run", ignore_errors=True)
            return timed(lambda: qv.run(card, events=events, output="run", **CLASSICAL))

        def turn(card: qv.Card = card, four: qv.Card = four) -> list[float]:
            many = run(four)
            one = run(card.replace(variations={"up": {"scale": 2}}))
            return [many, one, run(card), timed(lambda: qv.load("run").reweighted({"scale": 2}))]

        many, one, plain, after = 1e6 * np.median([turn() for _ in range(5)], axis=0) / events
        for what, cost in (
            ("the first variation", one - plain),
            ("each of four", (many - plain) / 4),
            ("reweighted afterwards", after),
        ):
            figures = f"{cost:.2f} us, {plain:.2f} us"
            yield row(f"{name}: {what} over a run", figures, cost / plain, 1, most=True)
    peaks = []
    for events in (500_000, 5_000_000):
        command("run", "--events", events, "--backend=classical", "--workers=1")
        peaks.append(command("summary", "run", "--variation", EXAMPLES / "scale-half.toml")[1])
    figures = f"{peaks[1]:.0f} MB, {peaks[0]:.0f} MB"
    yield row("reweighted, 10x events: memory", figures, peaks[1] / peaks[0], 1.2, most=True)


class OneByOne(Executor):
    """Builds and runs every circuit by itself."""

    def execute(self, plans: Plans, shots: int, rng: np.random.Generator) -> Bits:
        bits = Bits.empty(plans, shots)
        aer = simulator()
        for rows in np.arange(len(plans))[:, None]:
            circuit = stitch(plans.take(rows), Style(), template=False)
            bits.fill(rows, run_template(aer, circuit, shots, rng))
        return bits


class AerOneByOne(AerStateVector):
    """The backend of `OneByOne`."""

    def executor(self, assignment: Assignment) -> Executor:
        return OneByOne()


def aer() -> Iterator[Row]:
    """Compare templates with single circuits, and the exact schedule with the grid."""

    def per_event(events: int, schedule: str) -> tuple[float, float, int | None]:
        start = time.perf_counter()
        info = qv.run(events=events, seed=1, schedule=schedule, workers=1).info
        # A step of two flavours has one two-qubit gate, and so has the preparation of a pair.
        gates = info["tally"]["steps"] + info["tally"]["plans"] - events
        return 1e3 * (time.perf_counter() - start) / events, gates / events, info["steps"]

    exact, few, _ = per_event(10_000, "exact")
    grid, many, steps = per_event(2000, "grid")
    backend = AerOneByOne(Profile(backend="aer"))
    recipe = EventGenerator.of(set_up(qv.Card()).setup, backend, RunOptions(1000, 1))
    single = timed(lambda: recipe.make(0, None))
    yield row(
        "Aer: speed over one circuit an event",
        f"{exact:.2f} ms, {single:.2f} ms",
        single / exact,
        7,
    )
    figures = f"{grid:.2f} ms with {steps} steps, {exact:.2f} ms"
    yield row("Aer: time of the grid over exact", figures, grid / exact, None)
    yield row(
        "two-qubit gates: grid over exact", f"{many:.1f}, {few:.1f} an event", many / few, None
    )


def folding() -> Iterator[Row]:
    """Compare folded runs on Aer with the paper's circuits, without the choice of the steps."""

    def each(name: str, events: int, **options: object) -> tuple[float, int | None]:
        card = set_up(qv.Card.load(EXAMPLES / f"{name}.toml")).setup
        generator = EventGenerator.of(card, choose_backend("aer"), RunOptions(events, 1, **options))
        seconds = timed(lambda: generator.make(0, None), 2)
        return 1e3 * seconds / generator.layout.size(0), generator.schedule.steps

    for name, goal in (("paper", 2.5), ("three-flavors", 20)):
        short, steps = each(name, 10_000, fold=True)
        for given in dict.fromkeys((None, steps)):
            long, used = each(name, 2000, steps=given)
            figures = f"{short:.2f} ms ({steps} steps), {long:.2f} ms ({used} steps)"
            yield row(f"Aer, {name}: folded over not", figures, long / short, goal)
    for name in ("running-basis", "massive-three"):
        short, steps = each(name, 10_000, fold=True)
        yield row(f"Aer, {name}: ms a folded event", f"{steps} steps", short, 0.5, most=True)


def event_files() -> Iterator[Row]:
    """Compare the way from LHE to HepMC3 with Pythia's, and two workers with one."""

    def ours(card: str, workers: int = 1) -> tuple[float, float]:
        shutil.rmtree("run", ignore_errors=True)
        Path("out.hepmc").unlink(missing_ok=True)
        shower = timed(lambda: qv.run(card, output="run", **CLASSICAL | {"workers": workers}))
        return shower, timed(lambda: qv.load("run").export("out.hepmc", workers=workers))

    for what, events, weights in (
        ("LHE to HepMC3", 60_000, 0),
        ("the same with 100 weights", 15_000, 100),
    ):
        card = write_lhe("in", events, weights)
        ours(card)
        pythia = PythiaChain("in.lhe", qv.load("run").summary().to_dict()["mean"])
        turns = [
            (pythia.seconds_per_event(events // 4), sum(ours(card)) / events) for _ in range(5)
        ]
        theirs, each = 1e6 * np.median(turns, axis=0)
        figures = f"{each:.1f} us, Pythia {theirs:.1f} us (alphaFSR {pythia.alpha:.3f})"
        yield row(f"{what}: speed over Pythia's", figures, theirs / each, 1)

    card = write_lhe("in", 600_000)
    one, two = np.median([[ours(card, workers) for workers in (1, 2)] for _ in range(5)], axis=0)
    for what, times in (
        ("run", (one[0], two[0])),
        ("export", (one[1], two[1])),
        ("both", (one.sum(), two.sum())),
    ):
        figures = "{1:.1f} s, {0:.1f} s for 600000".format(*times)
        yield row(f"LHE {what}: two workers over one", figures, times[0] / times[1], 1.6)
    peaks = []
    for events in (60_000, 600_000):
        showering = command("run", write_lhe("in", events), "--backend=classical", "--workers=1")[1]
        peaks.append(
            (showering, command("export", "run", "out.hepmc", "--overwrite", "--workers=1")[1])
        )
    for what, usual, large in zip(("run", "export"), *peaks, strict=True):
        figures = f"{large:.0f} MB, {usual:.0f} MB"
        yield row(f"LHE {what}, 10x events: memory", figures, large / usual, 1.2, most=True)


def through_pythia() -> Iterator[Row]:
    """Compare the CPU time of ``--pythia`` with that of Pythia itself on our LHE export."""

    def ours(run: qv.Run) -> float:
        return processor_seconds(
            lambda: run.export("out.hepmc", overwrite=True, workers=1, pythia=True)
        )

    electrons = qv.Card.load(write_lhe("in", 60_000)).replace(
        particles={"boson_decays": [[1, 11, -11]], "boson_ctau": 1.0}
    )
    for what, card in (("pp", LEPTON_JETS), ("e+e-", electrons)):
        run = qv.run(card, **CLASSICAL)
        run.export("out.lhe", overwrite=True)
        turns = [(ours(run), pythia_seconds("out.lhe", len(run), "out.hepmc")) for _ in range(3)]
        each, theirs = 1e3 * np.median(turns, axis=0) / len(run)
        figures = f"{each:.3f} ms, Pythia {theirs:.3f} ms"
        yield row(f"--pythia, {what}: time over Pythia's", figures, each / theirs, 1.5, most=True)


def snowmass() -> Iterator[Row]:
    """Compare dark QCD from LHE to a run folder with Pythia's shower, and at ten times the size."""
    events = 100_000
    card = write_snowmass("snowmass", events)

    def ours() -> float:
        shutil.rmtree("run", ignore_errors=True)
        return timed(lambda: qv.run(card, output="run", **CLASSICAL)) / events

    turns = [(pythia_shower_seconds("snowmass.lhe", events // 10), ours()) for _ in range(5)]
    theirs, each = 1e6 * np.median(turns, axis=0)
    figures = f"{each:.1f} us, Pythia {theirs:.1f} us"
    yield row("Snowmass: speed over Pythia's", figures, theirs / each, 3)

    Path("card.toml").write_text(SNOWMASS.read_text().replace(".lhe.gz", ".lhe"))
    arguments = ("run", "card.toml", "--backend=classical", "--workers=1", "--no-prediction")
    usual = command(*arguments)
    write_snowmass("snowmass", 10 * events)
    large = command(*arguments)
    figures = f"{large[0]:.1f} s, {usual[0]:.1f} s for {events}"
    yield row("Snowmass, 10x events: time", figures, large[0] / usual[0], 11, most=True)
    figures = f"{large[1]:.0f} MB, {usual[1]:.0f} MB"
    yield row("Snowmass, 10x events: memory", figures, large[1] / usual[1], 1.2, most=True)


def scaling() -> Iterator[Row]:
    """Compare ten times the events with the usual size, and two workers with one."""
    cases: dict[str, tuple[int, Callable[[int], list[object]]]] = {
        "Aer": (10_000, lambda n: ["--events", n]),
        "classical": (3_000_000, lambda n: ["--events", n, "--backend=classical"]),
    }
    for name, (events, arguments) in cases.items():
        usual, large = (command("run", *arguments(n), "--workers=1") for n in (events, 10 * events))
        figures = f"{large[0]:.1f} s, {usual[0]:.1f} s for {events}"
        yield row(f"{name}, 10x events: time", figures, large[0] / usual[0], 11, most=True)
        figures = f"{large[1]:.0f} MB, {usual[1]:.0f} MB"
        yield row(f"{name}, 10x events: memory", figures, large[1] / usual[1], 1.2, most=True)
        two = command("run", *arguments(10 * events), "--workers=2")
        figures = f"{two[0]:.1f} s, {large[0]:.1f} s for {10 * events}"
        yield row(f"{name}: two workers over one", figures, large[0] / two[0], 1.7)
        large = max(large, two, key=lambda figure: figure[1])
        yield row(f"{name}: GB of the largest process", "", large[1] / 1024, 1, most=True)


def start_up() -> Iterator[Row]:
    """Count the heavy packages that ``qvps --help`` imports."""
    words = [sys.executable, "-X", "importtime", "-m", "qvps_qiskit", "--help"]
    start = time.perf_counter()
    log = subprocess.run(words, check=True, capture_output=True, text=True).stderr
    heavy = sum(f" {name}\n" in log for name in ("qiskit", "awkward", "matplotlib"))
    yield row("--help: heavy imports", f"{time.perf_counter() - start:.2f} s", heavy, 0, most=True)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (
            classical,
            masses,
            scalars,
            unequal_masses,
            first_order,
            variations,
            event_files,
            through_pythia,
            snowmass,
            dark_hadrons,
            whole_job,
            aer,
            folding,
            scaling,
            start_up,
        )
    }
    rows: list[Row] = []
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            rows += parts[name]()
    note = "Pythia runs a different shower, without interference: the comparison is of cost alone."
    print(TextTable("", ["what", "figures", "ratio", "goal", "met"], rows, [note]))
