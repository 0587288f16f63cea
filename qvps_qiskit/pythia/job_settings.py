"""What becomes of each setting of a whole Pythia job. docs/pythia-cards.md has the same table.

The Pythia that makes the hard process reads all of a job's lines. The table says which of them the
export reads again, and which cannot be carried out at all.
"""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from qvps_qiskit.pythia.lines import AntiparticleLine, Line, ParticleLine, Setting
from qvps_qiskit.pythia.settings import is_changed, objection

if TYPE_CHECKING:
    from pythia8mc import Settings


class Fate(Enum):
    """What becomes of a line."""

    #: The hard process or our shower carries it out, so the export must not.
    RUN = auto()
    #: It is handed to the export.
    EXPORT = auto()
    #: It cannot change the sample, and a warning says so.
    IDLE = auto()
    #: The job is refused, unless the setting ends at its default.
    REFUSED = auto()


class Verdict(NamedTuple):
    """A line's ``fate``, and the ``reason`` if it is idle or refused."""

    fate: Fate
    reason: str = ""


def _refused(reason: str) -> Verdict:
    return Verdict(Fate.REFUSED, reason)


_ALONG_Z = "an LHE event has beams of fixed energies along z"
FOR_EXPORT = (
    "To use it for the rest of the event, run without it, and give the export a copy of this card "
    "that has it"
)
_NO_HOOK = "it needs a plugin or a hook, which the package pythia8mc does not have"
_NUCLEI = "an LHE event cannot hold a collision of nuclei"
_LIGHTEST_NUCLEUS = 1_000_000_000
_FRAMES: dict[object, Verdict] = {
    3: _refused(f"{_ALONG_Z}. Use Beams:frameType = 2, with Beams:eA and Beams:eB"),
    5: _refused("there is no program here that gives Pythia its events"),
}
#: Names in lower case, as regular expressions. The first that matches a name's start decides.
_BY_NAME = {
    "beams:allow(momentumspread|variableenergy|idaswitch)": _refused(_ALONG_Z),
    "beams:(lhefheader|readlhefheaders|newlhefsameinit)": _refused(
        "the run takes the header and the events from one LHE file"
    ),
    "pdf:(beam[ab]|lepton)2gamma": _refused(
        "an LHE event cannot hold the photon that a beam radiates, and what is left of the beam"
    ),
    "heavyion:mode": _refused(_NUCLEI),
    "secondhard:generate": _refused("an LHE event has only one hard process"),
    "(soft|lowenergy)qcd:": _refused("such events have no hard process with dark partons"),
    "diffraction:dohard": _refused("the export cannot keep Pythia's diffractive cross-section"),
    "rhadrons:allow": _refused("R-hadrons decay after the run, so their products get no shower"),
    "partonshowers:model": _refused(f"only Pythia's simple shower has a dark one. {FOR_EXPORT}"),
    "(init:plugins|resonancedecayfilter:filter|setlhedecayproduct:filter)": _refused(_NO_HOOK),
    "alpgen:file": _refused("the run reads LHE, and not Alpgen's own format"),
    "hiddenvalley:(ngauge|nflav|fsr|alpha|setlambda|lambda$|ptminfsr|spin)": Verdict(Fate.RUN),
    "main:(numberofevents|timesallowerrors|numberofsubruns)": Verdict(Fate.RUN),
    "(phasespace|random|secondhard):": Verdict(Fate.RUN),
    "(main|parallelism):": Verdict(Fate.IDLE, "it is for a main program"),
}
#: The settings that act on the events of an LHE file, and what they are without one.
_WITHOUT_FILE = {
    "(leshouches:|beams:(set.*|strict)lhef|beams:set.*fromlhef|beams:nskip)": Verdict(
        Fate.IDLE, "it acts only on the events of an LHE file"
    ),
    "(powheg:veto$|jetmatching:merge)": _refused("it is for the events of an LHE file"),
    "jetmatching:": Verdict(Fate.IDLE, "it acts only on the events of an LHE file"),
}
_WITH_FILE = {
    "beams:strictlhefscale": _refused(
        f"the dark shower of a decay cannot start at the file's scale. {FOR_EXPORT}"
    ),
}
#: The other groups of Pythia's manual. `objection` picks the switches of processes out of them.
HANDED_GROUPS = frozenset(
    """
    charmonium bottomonium contactinteractions dm excitedfermion extradimensionsg*
    extradimensionsled extradimensionstev extradimensionsunpart fourthbottom fourthgeneration
    fourthpair fourthtop hardqcd hiddenvalley higgs higgsa3 higgsbsm higgsh1 higgsh2 higgshchg
    higgssm leftrightsymmmetry leptoquark newgaugeboson onia photoncollision photonparton
    promptphoton sdm susy susyresonance top topthreshold weakbosonandparton weakbosonexchange
    weakdoubleboson weaksingleboson weakz0 wprime zp zprime

    beams lhapdf particledata pdf pdfinprocess photon photonphoton resonancewidths sigmaprocess
    slha standardmodel tune

    hadronlevel partonlevel processlevel

    beamremnants bottomoniumshower charmoniumshower colourreconnection diffraction
    multipartoninteractions oniashower partonvertex sigmacombined sigmadiffractive sigmaelastic
    sigmatotal spaceshower timeshower vincia weakshower

    boseeinstein closepacking deuteronproduction fragmentation fragmentationsystems hadronvertex
    ministringfragmentation particledecays rescattering rhadrons ropewalk stringflav
    stringfragmentation stringpt stringz taudecays

    alpgen enhancedsplittings enhancements jetmatching leshouches lhahdf5 merging powheg
    resonancedecayfilter setlhedecayproduct uncertaintybands variationfrag weights

    angantyr heavyion heavyiona heavyionb hibeamremnants hidiffraction hilhapdf
    himultipartoninteractions hipdf hisigmadiffractive

    check event init next print pythia stat xmlpath
    """.split()  # noqa: SIM905
)


def verdict_on(line: Line, defaults: "Settings", *, from_file: bool) -> Verdict:
    """Return what becomes of a line. ``from_file`` says whether the job reads an LHE file."""
    if isinstance(line, ParticleLine):
        return Verdict(Fate.EXPORT)
    if isinstance(line, AntiparticleLine):
        return Verdict(Fate.IDLE, line.REASON)
    if line.name == "beams:frametype" and line.value in _FRAMES:
        return _FRAMES[line.value]
    is_beam = line.name in ("beams:ida", "beams:idb")
    if is_beam and isinstance(line.value, int) and abs(line.value) > _LIGHTEST_NUCLEUS:
        return _refused(_NUCLEI)
    for name, verdict in ((_WITH_FILE if from_file else _WITHOUT_FILE) | _BY_NAME).items():
        if re.match(name, line.name):
            return verdict
    found = objection(line, defaults)
    if found:
        return Verdict(Fate.RUN) if found.of_whole_job else _refused(found.reason)
    if line.name.partition(":")[0] in HANDED_GROUPS:
        return Verdict(Fate.EXPORT)
    return _refused("what it does to the events is not known here")


def require_possible(lines: Sequence[Line], verdicts: Sequence[Verdict], read: "Settings") -> None:
    """Refuse the first setting that cannot be carried out, once Pythia has ``read`` the lines."""
    last = {
        line.name: (line, verdict)
        for line, verdict in zip(lines, verdicts, strict=True)
        if isinstance(line, Setting)
    }
    for name, (line, verdict) in last.items():
        if verdict.fate is Fate.REFUSED and is_changed(read, name):
            raise line.place.error(verdict.reason)
