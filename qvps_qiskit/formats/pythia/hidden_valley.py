"""Pythia's settings for a model with colours, where the user's card is a whole Hidden Valley job.

Such a card also sets up a hard process, beams and a dark shower. The run supplies all three, so
those settings are undone, and each is named in a note.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qvps_qiskit.base.messages import Message
from qvps_qiskit.base.text import quoted
from qvps_qiskit.events.record import disagree
from qvps_qiskit.formats.pythia.mesons import QUARKS, VECTOR_SHARE, Mesons
from qvps_qiskit.formats.pythia.settings import (
    PythiaCard,
    Value,
    hard_processes,
    reserved_values,
    sets_beams,
)
from qvps_qiskit.formats.slha import Spectrum
from qvps_qiskit.formats.source import Confinement

if TYPE_CHECKING:
    from pythia8mc import Pythia, Settings

_FROM_THE_RUN = ("beams:", "main:numberofevents")
_VECTORS = "HiddenValley:probVector"


class HiddenValley:
    """Keeps a Pythia's settings in line with the run while it reads a card."""

    def __init__(self, pythia: "Pythia", model: Confinement, header: bytes) -> None:
        self._pythia = pythia
        self._model = model
        self._header_masses = Spectrum.of(header).masses()
        self._overridden: list[str] = []
        self._ours: dict[str, Value] = {
            "HiddenValley:Ngauge": model.colors,
            "HiddenValley:nFlav": len(model.masses),
            "HiddenValley:Lambda": float(model.lambda_c),
            "HiddenValley:setLambda": True,
            "HiddenValley:alphaOrder": 1,
            "HiddenValley:pTminFSR": float(model.kt_min),
            "HiddenValley:FSR": False,
            "HiddenValley:fragment": True,
            "HadronLevel:all": True,
            "HadronLevel:Hadronize": True,
        }
        reserved = reserved_values(pythia.settings)
        self._of_run = {name: reserved[name] for name in reserved if name.startswith(_FROM_THE_RUN)}
        for name, value in self._ours.items():
            _assign(pythia.settings, name, value)
        self._set_quarks()

    def override(self, number: int, line: str) -> None:
        """Undo whatever the line that Pythia has just read says against the run."""
        reasons = dict.fromkeys([*self._undo_model(), *self._undo_job(line)])
        if reasons:
            setting = line.split("!")[0].split("#")[0].strip()
            self._overridden.append(f"line {number}, {quoted(setting)}: {', '.join(reasons)}")

    def finish(self, card: PythiaCard) -> list[str]:
        """Fill in what the card leaves open, and return what the user should be told."""
        notes = self._complete_mesons(card)
        if self._overridden:
            lines = "".join(f"\n  {line}" for line in self._overridden)
            notes.insert(0, f"{card.name} disagrees with the run, which overrides it:{lines}")
        self._set_quarks()
        # Pythia would look for one string in the whole event. `Fragmenter` does this work instead.
        self._pythia.settings.flag("HiddenValley:fragment", False)
        return notes

    def _set_quarks(self) -> None:
        """These are set as lines, which Pythia reads again after an LHE header's own values."""
        for flavor, mass in enumerate(self._model.masses, start=1):
            self._pythia.readString(f"{QUARKS + flavor}:m0 = {mass!r}")
            self._pythia.readString(f"{QUARKS + flavor}:mayDecay = off")

    def _undo_model(self) -> Iterator[str]:
        settings = self._pythia.settings
        for name, value in self._ours.items():
            if _differ(_value_of(settings, name), value):
                yield f"the run has {name} = {_spelled(value)}"
            _assign(settings, name, value)
        data = self._pythia.particleData
        for flavor, mass in enumerate(self._model.masses, start=1):
            if _differ(data.m0(QUARKS + flavor), mass):
                yield f"the run has {QUARKS + flavor}:m0 = {mass:g}"
            data.m0(QUARKS + flavor, mass)

    def _undo_job(self, line: str) -> Iterator[str]:
        settings = self._pythia.settings
        for name, value in self._of_run.items():
            if _value_of(settings, name) != value or sets_beams(line, [name]):
                _assign(settings, name, value)
                yield "the beams and the events come from the run"
        for name in hard_processes(settings):
            settings.flag(name, False)
            yield "the hard process comes from the run"
        if settings.mode("Random:seed") == 0:
            settings.resetMode("Random:seed")
            yield "the seed comes from the run, and not from the clock"

    def _complete_mesons(self, card: PythiaCard) -> list[str]:
        settings = self._pythia.settings
        mesons = Mesons(len(self._model.masses), settings.flag("HiddenValley:separateFlav"))
        changed = self._pythia.particleData.hasChanged
        unset = [i for i in mesons.ids() if not changed(i) and i not in self._header_masses]
        if not unset:
            return []
        if unset != mesons.ids():
            return [
                f"{card.name or 'The LHE header'} says nothing of the dark mesons {unset}, so they "
                "have Pythia's own mass of 10 GeV and are stable."
            ]
        for line in mesons.default_settings(self._model.lambda_c):
            self._pythia.readString(line)
        if not any(_VECTORS.lower() in line.lower() for line in settings.getReadHistory()):
            settings.parm(_VECTORS, VECTOR_SHARE)
        return [
            "No dark mesons are given, so the export takes "
            f"{mesons.describe_defaults(self._model.lambda_c)}. A share of "
            f"{settings.parm(_VECTORS):g} are rhos. Give your own in a Pythia card, with "
            + Message('pythia="FILE.cmnd"', "--pythia-card FILE.cmnd")
            + "."
        ]


def _value_of(settings: "Settings", name: str) -> Value:
    if settings.isFlag(name):
        return bool(settings.flag(name))
    if settings.isMode(name):
        return int(settings.mode(name))
    return float(settings.parm(name)) if settings.isParm(name) else str(settings.word(name))


def _assign(settings: "Settings", name: str, value: Value) -> None:
    """Set a value, even outside Pythia's range, which ends at 0.01 GeV for Λ."""
    if settings.isFlag(name):
        settings.flag(name, value)
    elif settings.isMode(name):
        settings.forceMode(name, value)
    elif settings.isParm(name):
        settings.forceParm(name, value)
    else:
        settings.word(name, value)


def _differ(one: Value, other: Value) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return disagree(one, other)
    return one != other


def _spelled(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return f"{value:g}"
