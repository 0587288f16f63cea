"""The particles of a whole job that the run could not treat as Pythia does."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.events.record import disagree
from qvps_qiskit.formats.slha.spectrum import Spectrum
from qvps_qiskit.pythia.channels import Decays, channels_of
from qvps_qiskit.pythia.job_pythia import PHOTON_ID, QUARK_IDS
from qvps_qiskit.pythia.job_settings import FOR_EXPORT
from qvps_qiskit.pythia.lines import Line, ParticleLine
from qvps_qiskit.pythia.mesons import GLUON_ID

if TYPE_CHECKING:
    from pythia8mc import Pythia

#: With this HiddenValley:spinFv, the partners Fv have spin 1/2, and the dark quarks 0 or 1.
_FERMIONIC_PARTNERS = 1
#: A particle with a width may have a typical mass that differs from its own by this share.
_WIDE = 0.05


class SpectrumConflicts:
    """Finds the lines that a spectrum undoes. Create it before Pythia starts, and imports that."""

    def __init__(self, pythia: "Pythia", lines: Sequence[Line], spectrum: Spectrum) -> None:
        self._data = pythia.particleData
        self._lines = []
        if not pythia.settings.flag("SLHA:allowUserOverride"):
            self._lines = [
                line
                for line in lines
                if isinstance(line, ParticleLine) and _is_listed(line, spectrum)
            ]
        self._before = [self._result_of(line) for line in self._lines]

    def refuse(self) -> None:
        """Raise an error for the last such line, once Pythia has started."""
        for line, before in reversed(list(zip(self._lines, self._before, strict=True))):
            numbers, channels = self._result_of(line)
            if channels != before[1] or any(map(disagree, numbers, before[0])):
                raise line.place.error(
                    f"Pythia would undo it with what the SLHA spectrum says of {line.pdg_id}. Add "
                    "SLHA:allowUserOverride = on, or remove the line"
                )

    def _result_of(self, line: ParticleLine) -> tuple[list[float], list[object]]:
        """Return the numbers and the channels in Pythia's table that a line has a say in."""
        data = self._data
        properties = {"m0": data.m0, "tau0": data.tau0, "maydecay": data.mayDecay}
        numbers = [
            float(value(line.pdg_id))
            for name, value in properties.items()
            if line.value_of(name) is not None
        ]
        channels = channels_of(data, line.pdg_id) if line.sets_channels else []
        return numbers, [(channel.on_mode, channel.products) for channel in channels]


def _is_listed(line: ParticleLine, spectrum: Spectrum) -> bool:
    has_mass = line.value_of("m0") is not None and line.pdg_id in spectrum.masses()
    return has_mass or bool(spectrum.tables_of("decay", line.pdg_id))


def require_one_photon_mass(in_table: float, in_file: float | None, card: str) -> None:
    """Refuse an LHE file whose dark photons are not those that Pythia would add to them."""
    if in_file is not None and not math.isclose(in_file, in_table, rel_tol=_WIDE, abs_tol=1e-3):
        raise QvpsError(
            f"The dark photons of the LHE file have {in_file:g} GeV, and those of {card} have "
            f"{in_table:g} GeV. A run has only one kind, so set {PHOTON_ID}:m0 = {in_file:g}."
        )


def require_showerable(pythia: "Pythia", lines: Sequence[Line], *, has_shower: bool) -> None:
    """Refuse dark quarks, gluons and emissions that are not those of our shower."""
    data = pythia.particleData
    settings = pythia.settings
    if has_shower and settings.mode("HiddenValley:spinFv") == _FERMIONIC_PARTNERS:
        raise _error(
            [line for line in lines if line.name == "hiddenvalley:spinfv"],
            "the dark quarks would be bosons, and this shower is one of fermions. They are "
            "fermions if HiddenValley:spinFv is 0 or 2",
        )
    if has_shower and not settings.flag("TimeShower:MEcorrections"):
        raise _error(
            [line for line in lines if line.name == "timeshower:mecorrections"],
            "Pythia's dark shower would lose its dead cone and emit up to 30% more, which ours "
            f"cannot imitate. {FOR_EXPORT}",
        )
    if settings.mode("HiddenValley:Ngauge") == 1:
        return
    if has_shower and data.m0(GLUON_ID):
        raise _error(_lines_on(lines, GLUON_ID), "the dark gluons of this shower have no mass")
    is_confined = settings.flag("HiddenValley:fragment")
    for pdg_id in QUARK_IDS:
        if Decays.of(data, pdg_id).channels and (data.isResonance(pdg_id) or not is_confined):
            raise _error(
                _lines_on(lines, pdg_id),
                f"the dark quark {pdg_id} would decay with its dark colour, which cannot be "
                f"followed through that decay. Set {pdg_id}:mayDecay = off",
            )


def _lines_on(lines: Sequence[Line], pdg_id: int) -> list[Line]:
    return [line for line in lines if isinstance(line, ParticleLine) and line.pdg_id == pdg_id]


def _error(lines: Sequence[Line], cause: str) -> QvpsError:
    """Blame the last of some lines, or the spectrum if there is none."""
    return lines[-1].place.error(cause) if lines else QvpsError(f"By the SLHA spectrum, {cause}.")
