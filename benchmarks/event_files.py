"""From an LHE file of Z′ → χχ̄ to HepMC3: the files, and Pythia's cost for the same job."""

import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pyhepmc
import pythia8mc

ENERGY = 50.0
MASS = 0.5
BOSON_MASS = 0.1
_ROW = (
    " {:8d} {:2d} {:4d} {:4d}    0    0"
    + " {:+.10e}" * 3
    + " {:.10e} {:.10e} 0.0000e+00 9.0000e+00\n"
)


def write_lhe(
    name: str, events: int, weights: int = 0, *, energy: float = ENERGY, mass: float = MASS
) -> str:
    """Write a file in MadGraph's layout, with some named ``weights``, and return its card."""
    rng = np.random.default_rng(1)
    texts = []
    directions = rng.normal(size=(min(events, 5000), 3))
    directions *= np.sqrt(energy**2 - mass**2) / np.linalg.norm(directions, axis=1, keepdims=True)
    for p in directions:
        rows = [
            (11, -1, 0, 0, 0, 0, energy, energy, 0),
            (-11, -1, 0, 0, 0, 0, -energy, energy, 0),
            (4900023, 2, 1, 2, 0, 0, 0, 2 * energy, 2 * energy),
            (4900101, 1, 3, 3, *p, energy, mass),
            (-4900101, 1, 3, 3, *-p, energy, mass),
        ]
        named = (
            f"<wgt id='{i}'> {w:+.7e} </wgt>\n"
            for i, w in enumerate(rng.normal(0.1, 0.01, weights))
        )
        texts.append(
            f"<event>\n 5      1 +1.0000000e-01 {2 * energy:.8e} 7.81860800e-03 1.18000000e-01\n"
            + "".join(_ROW.format(*row) for row in rows)
            + (f"<rwgt>\n{''.join(named)}</rwgt>\n" if weights else "")
            + "</event>\n"
        )
    with Path(f"{name}.lhe").open("w") as file:
        file.write(
            '<LesHouchesEvents version="3.0">\n<header>\n<initrwgt>\n<weightgroup name="pdf">\n'
        )
        file.writelines(f'<weight id="{i}" PDF="{247000 + i}"> </weight>\n' for i in range(weights))
        file.write("</weightgroup>\n</initrwgt>\n</header>\n<init>\n")
        file.write(f"11 -11 {energy} {energy} 0 0 0 0 -4 1\n0.1 0.001 0.1 1\n</init>\n")
        file.writelines(islice(cycle(texts), events))
        file.write("</LesHouchesEvents>\n")
    card = f"[model]\nfermion_mass = {mass}\nboson_mass = {BOSON_MASS}\n"
    card += f'[initial]\nlhe = "{name}.lhe"\n'
    Path(f"{name}.toml").write_text(card)
    return f"{name}.toml"


class PythiaChain:
    """Pythia's Hidden Valley shower of a file, tuned to our number of ``splittings``."""

    def __init__(self, path: str, splittings: float) -> None:
        self._path = path
        self.alpha = 0.2
        for _ in range(3):
            pythia = self._start()
            found = [pythia.next() and pythia.event.nFinal() - 2 for _ in range(1000)]
            self.alpha *= splittings / np.mean(found)
        pythia = self._start()
        self._run = pyhepmc.GenRunInfo()
        self._records = [self._record(pythia) for _ in range(500) if pythia.next()]

    def _start(self) -> pythia8mc.Pythia:
        pythia = pythia8mc.Pythia("", False)
        off = ("PDF:lepton", "PartonLevel:ISR", "PartonLevel:MPI", "HadronLevel:all", "Check:event")
        for setting in (
            *("Print:quiet = on", "Beams:frameType = 4", f"Beams:LHEF = {self._path}"),
            *(f"{name} = off" for name in off),
            *("HiddenValley:Ngauge = 1", "HiddenValley:FSR = on", "HiddenValley:pTminFSR = 0.1"),
            f"HiddenValley:alphaFSR = {self.alpha}",
            *(f"4900101:m0 = {MASS}", f"4900022:m0 = {BOSON_MASS}", "4900022:mayDecay = off"),
        ):
            if not pythia.readString(setting):
                raise RuntimeError(f"Pythia does not understand {setting!r}.")
        pythia.init()
        return pythia

    def _record(self, pythia: pythia8mc.Pythia) -> pyhepmc.GenEvent:
        rows = [
            (
                p.px(),
                p.py(),
                p.pz(),
                p.e(),
                p.m(),
                p.id(),
                p.statusHepMC(),
                p.mother1(),
                max(p.mother1(), p.mother2()),
            )
            for p in pythia.event
        ]
        *values, first, last = np.array(rows[1:]).T
        event = pyhepmc.GenEvent(self._run, pyhepmc.Units.GEV, pyhepmc.Units.MM)
        event.from_hepevt(0, *values, np.stack([first, last], axis=1).astype(np.int32))
        event.weights = list(pythia.infoPython().weightValueVector())
        return event

    def seconds_per_event(self, events: int) -> float:
        """Return the time to read and shower, and for HepMC3's writer to write such records.

        Filling HepMC3's record from Pythia's is left out, in Pythia's favour.
        """
        pythia = self._start()
        with pyhepmc.io.WriterAscii("pythia.hepmc") as writer:
            start = time.perf_counter()
            for record in islice(cycle(self._records), events):
                pythia.next()
                writer.write_event(record)
            return (time.perf_counter() - start) / events


def pythia_seconds(lhe: str, events: int, like: str) -> float:
    """Return the CPU time for Pythia to finish an LHE file, and for HepMC3 to write the events.

    The writer is given records from the file ``like``. Filling HepMC3's record from Pythia's is
    left out, in Pythia's favour.
    """
    with pyhepmc.open(like) as file:
        records = list(islice(file, 200))
    start = time.process_time()
    pythia = pythia8mc.Pythia("", False)
    for setting in ("Print:quiet = on", "SLHA:verbose = 0", "Beams:frameType = 4"):
        pythia.readString(setting)
    pythia.readString(f"Beams:LHEF = {lhe}")
    pythia.init()
    with pyhepmc.io.WriterAscii("pythia.hepmc") as writer:
        for record in islice(cycle(records), events):
            if not pythia.next():
                raise RuntimeError("Pythia rejected an event.")
            writer.write_event(record)
    return time.process_time() - start
