"""The whole way to dark hadrons in HepMC3, against Pythia alone."""

import shutil
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pyhepmc
import pythia8mc
from hidden_valley import COMMON, own_shower, write_snowmass
from measuring import CLASSICAL, EXAMPLES, Row, command, processor_seconds, row

import qvps_qiskit as qv

EVENTS = 3_000
JOB = EXAMPLES / "hidden-valley.cmnd"
JOB_EVENTS = 2_000
TURNS = 3


def _our_seconds(card: qv.Card | Path, pythia: str | bool, folder: str, **options: int) -> float:
    """Return the time of a run and of its export."""
    shutil.rmtree(folder, ignore_errors=True)

    def work() -> None:
        run = qv.run(card, output=folder, **CLASSICAL, **options)
        run.export("out.hepmc", pythia=pythia, workers=1, overwrite=True)

    return processor_seconds(work)


def _generate(pythia: pythia8mc.Pythia, events: int) -> None:
    for _ in range(events):
        pythia.next()


def dark_hadrons() -> Iterator[Row]:
    """Time the Snowmass benchmark without the start of either side, and watch its memory."""
    Path("hadrons.cmnd").write_text("\n".join(COMMON))
    few = write_snowmass("few", EVENTS)
    many = write_snowmass("many", 10 * EVENTS)

    def turn() -> tuple[float, float]:
        ours = _our_seconds(many, "hadrons.cmnd", "many") - _our_seconds(few, "hadrons.cmnd", "few")
        pythia = own_shower("many.lhe", "HiddenValley:fragment = on")
        return ours, processor_seconds(lambda: _generate(pythia, 9 * EVENTS))

    # The first run imports modules and makes tables, which the others find ready.
    _our_seconds(few, "hadrons.cmnd", "few")
    each, theirs = 1e3 * np.median([turn() for _ in range(TURNS)], axis=0) / (9 * EVENTS)
    figures = f"{each:.3f} ms, Pythia in memory {theirs:.3f} ms"
    yield row("Snowmass, LHE to dark hadrons in HepMC3", figures, each / theirs, 3, most=True)

    options = ("out.hepmc", "--pythia-card=hadrons.cmnd", "--workers=1", "--overwrite")
    _, usual = command("export", "few", *options)
    _, large = command("export", "many", *options)
    figures = f"{large:.0f} MB, {usual:.0f} MB for {EVENTS}"
    yield row("dark hadrons, 10x events: memory", figures, large / usual, 1.2, most=True)


def whole_job() -> Iterator[Row]:
    """Time a pp job from its Pythia card, with the start of both sides.

    HepMC3's writer is given our records. Filling them from Pythia's is left out, in its favour.
    """

    def pythia_alone(records: list[pyhepmc.GenEvent]) -> None:
        pythia = pythia8mc.Pythia("", False)
        pythia.readFile(str(JOB))
        pythia.readString("Print:quiet = on")
        pythia.init()
        with pyhepmc.io.WriterAscii("pythia.hepmc") as writer:
            for record in islice(cycle(records), JOB_EVENTS):
                pythia.next()
                writer.write_event(record)

    def turn() -> tuple[float, float]:
        ours = _our_seconds(JOB, True, "job", events=JOB_EVENTS)
        with pyhepmc.open("out.hepmc") as file:
            records = list(islice(file, 200))
        return ours, processor_seconds(lambda: pythia_alone(records))

    each, theirs = 1e3 * np.median([turn() for _ in range(TURNS)], axis=0) / JOB_EVENTS
    figures = f"{each:.2f} ms, Pythia {theirs:.2f} ms"
    yield row("a pp job from a .cmnd file, to HepMC3", figures, each / theirs, 1.15, most=True)
