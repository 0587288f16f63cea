"""The cost of Pythia 8's Hidden Valley U(1) shower on two 10 GeV partons."""

import time
from collections.abc import Callable

import pythia8mc

FERMION = 4900101
ENERGY = 10.0
MASS = 0.05


def _generator(alpha: float) -> pythia8mc.Pythia:
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        "Print:quiet = on",
        "ProcessLevel:all = off",
        "HiddenValley:Ngauge = 1",
        "HiddenValley:FSR = on",
        "HiddenValley:pTminFSR = 0.1",
        f"HiddenValley:alphaFSR = {alpha}",
        f"{FERMION}:m0 = {MASS}",
        "4900022:m0 = 0",
    ):
        if not pythia.readString(setting):
            raise RuntimeError(f"Pythia does not understand {setting!r}.")
    pythia.init()
    return pythia


def _steps(pythia: pythia8mc.Pythia) -> tuple[Callable[[], None], Callable[[], None]]:
    """Return functions that fill the record, and that fill and shower it."""
    event = pythia.event
    pz = (ENERGY**2 - MASS**2) ** 0.5

    def fill() -> None:
        event.reset()
        event.append(FERMION, 23, 0, 0, 0.0, 0.0, pz, ENERGY, MASS, ENERGY)
        event.append(-FERMION, 23, 0, 0, 0.0, 0.0, -pz, ENERGY, MASS, ENERGY)

    def shower() -> None:
        fill()
        pythia.forceTimeShower(1, 2, ENERGY)

    return fill, shower


def _splittings(pythia: pythia8mc.Pythia, events: int = 10_000) -> float:
    shower = _steps(pythia)[1]
    total = 0
    for _ in range(events):
        shower()
        total += pythia.event.nFinal() - 2
    return total / events


class PythiaShower:
    """Pythia with its coupling tuned to give ``splittings`` an event."""

    def __init__(self, splittings: float) -> None:
        self.alpha = 0.2
        for _ in range(3):
            self.alpha *= splittings / _splittings(_generator(self.alpha))
        self._pythia = _generator(self.alpha)
        self.splittings = _splittings(self._pythia)

    def seconds_per_event(self, events: int = 100_000) -> float:
        """Return the time of the shower alone: that of filling the record is subtracted."""
        times = [0.0, 0.0]
        for _ in range(events // 1000):
            for index, step in enumerate(_steps(self._pythia)):
                start = time.perf_counter()
                for _ in range(1000):
                    step()
                times[index] += time.perf_counter() - start
        return (times[1] - times[0]) / events
