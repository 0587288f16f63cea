"""The settings that a Pythia card must leave alone, and those that the run puts in its place."""

import re
from typing import TYPE_CHECKING, NamedTuple

from qvps_qiskit.events.record import disagree
from qvps_qiskit.pythia.lines import Scalar, Setting, Value

if TYPE_CHECKING:
    from pythia8mc import Settings

#: Pythia's seeds run from 1 to this.
SEEDS = 900_000_000
#: The names of the settings that only decide what Pythia prints.
PRINTING = re.compile(r"print:|next:|stat:|init:show")
#: The package pythia8mc has no hooks for POWHEG's veto, and these are the usual stand-in.
FOR_POWHEG = {"SpaceShower:pTmaxMatch": 1, "TimeShower:pTmaxMatch": 1}
POWHEG_NOTE = (
    "POWHEG:veto is carried out by starting Pythia's showers at the scale of each event, with "
    "SpaceShower:pTmaxMatch = 1 and TimeShower:pTmaxMatch = 1. This Pythia has no hooks to veto "
    "single emissions."
)


class Objection(NamedTuple):
    """Why a line cannot take effect, and whether every whole Pythia job has such lines."""

    reason: str
    of_whole_job: bool = False


def _not_done(scheme: str) -> Objection:
    return Objection(
        f"qvps does not do {scheme}. Leave its lines out here, export to a .lhe file, which keeps "
        "what it needs, and give the file and those lines to your own Pythia. With dark colours, "
        "give that export a Pythia card too, so that it writes dark hadrons"
    )


_BEAMS = Objection("the beams and the events come from the run", of_whole_job=True)
_HARD_PROCESS = Objection(
    "the hard process comes from the run, and Pythia would add hard processes of its own",
    of_whole_job=True,
)
_CLOCK = Objection(
    "0 would take the seed from the clock, and not from the run or the card", of_whole_job=True
)
_OWN_WEIGHTS = Objection(
    "the events keep the run's weights, and take only those of UncertaintyBands from Pythia"
)
#: The starts of the names that a card may not change, in lower case.
_RESERVED = {
    "hiddenvalley:fsr": Objection("the dark partons would be showered twice"),
    "processlevel:all": Objection("the run decides whether there is a hard process"),
    "partonlevel:all": Objection(
        "no event would be left; switch off PartonLevel:ISR, FSR and MPI instead"
    ),
    "main:numberofevents": Objection(
        "the events come from the run, and every event is exported", of_whole_job=True
    ),
    "merging:do": _not_done("CKKW-L merging, or the schemes that build on it"),
    "enhancements:do": _OWN_WEIGHTS,
    "jetmatching:scheme": _not_done("Alpgen's matching, but only MadGraph's"),
    "jetmatching:dofxfx": _not_done("FxFx merging"),
}
#: These do not touch the hand-over: the place of the collision, and the scales of a file.
_HARMLESS = re.compile(r"beams:(?:.*(?:vertex|time)|set\w*scalesfromlhef|strictlhefscale)")
#: Pythia takes these for hard processes, as it does most switches of the Hidden Valley.
_NO_PROCESSES = tuple(
    f"hiddenvalley:{name}" for name in ("fsr", "fragment", "separateflav", "setlambda", "dokinmix")
)
#: And it does not take these for any.
_FURTHER_PROCESSES = ("softqcd:", "lowenergyqcd:", "charmonium:", "bottomonium:")


def objection(line: Setting, settings: "Settings") -> Objection | None:
    """Return what stands against a line that Pythia has yet to read, if anything."""
    name = line.name
    if name.startswith("beams:") and not _HARMLESS.match(name):
        return _BEAMS
    for start, found in _RESERVED.items():
        if name.startswith(start) and value_of(settings, name) not in (None, line.value):
            return found
    if name == "variationfrag:list" and line.value not in ((), ("",)):
        return _OWN_WEIGHTS
    if name == "random:seed" and line.value == 0:
        return _CLOCK
    return _HARD_PROCESS if starts_process(line) else None


def starts_process(line: Setting) -> bool:
    """Tell whether a line switches on one of Pythia's own processes."""
    import pythia8mc

    switches = line.value if isinstance(line.value, tuple) else (line.value,)
    if not any(switch is True for switch in switches) or line.name in _NO_PROCESSES:
        return False
    # Pythia only tells whether any process is on, so it is shown this switch alone.
    alone = pythia8mc.Settings()
    alone.addFlag(line.name, True)
    return bool(alone.hasHardProc()) or line.name.startswith(_FURTHER_PROCESSES)


def value_of(settings: "Settings", name: str) -> Scalar | None:
    """Return the present value of a setting, or None if it is a list or is unknown."""
    if settings.isFlag(name):
        return bool(settings.flag(name))
    if settings.isMode(name):
        return int(settings.mode(name))
    if settings.isParm(name):
        return float(settings.parm(name))
    return str(settings.word(name)) if settings.isWord(name) else None


def is_changed(settings: "Settings", name: str) -> bool:
    """Tell whether a setting now differs from its default."""
    kinds = (
        (settings.isFlag, settings.flag, settings.flagDefault),
        (settings.isMode, settings.mode, settings.modeDefault),
        (settings.isParm, settings.parm, settings.parmDefault),
        (settings.isWord, settings.word, settings.wordDefault),
        (settings.isFVec, settings.fvec, settings.fvecDefault),
        (settings.isMVec, settings.mvec, settings.mvecDefault),
        (settings.isPVec, settings.pvec, settings.pvecDefault),
        (settings.isWVec, settings.wvec, settings.wvecDefault),
    )
    return any(is_kind(name) and now(name) != default(name) for is_kind, now, default in kinds)


def assign(settings: "Settings", name: str, value: Scalar) -> None:
    """Set a value, even outside Pythia's range, which ends at 0.01 GeV for Λ."""
    if settings.isFlag(name):
        settings.flag(name, value)
    elif settings.isMode(name):
        settings.forceMode(name, value)
    elif settings.isParm(name):
        settings.forceParm(name, value)
    else:
        settings.word(name, value)


def differ(one: Value, other: Value) -> bool:
    """Tell whether two values differ, and two numbers by more than rounding."""
    if isinstance(one, float) and isinstance(other, float):
        return disagree(one, other)
    return one != other
