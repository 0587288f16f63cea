"""MLM matching: Pythia vetoes the events whose jets do not match the partons of the input."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from qvps_qiskit.pythia.lines import Line, Setting, spelled
from qvps_qiskit.pythia.settings import differ, value_of

if TYPE_CHECKING:
    from pythia8mc import Event, Pythia, UserHooks

_PREFIX = "jetmatching:"
_FROM_RUN_CARD = ("ickkw", "xqcut", "maxjetflavor", "alpsfact")
_RUN_CARD = re.compile(rb"(?s)<MGRunCard>.*?</MGRunCard>")
_QCD_PARTONS = (1, 2, 3, 4, 5, 6, 21)


class Matching:
    """Gives a Pythia the hook that its card asks for, if any. Create it before ``init``.

    Attributes:
        vetoed: The tags of the events that were vetoed. The caller clears it.
        notes: What the user should be told.
    """

    def __init__(self, pythia: "Pythia", lines: Sequence[Line], header: bytes) -> None:
        self._pythia = pythia
        self._lines = {
            line.name: line
            for line in lines
            if isinstance(line, Setting) and line.name.startswith(_PREFIX)
        }
        self.vetoed: set[int] = set()
        self.notes: list[str] = []
        # Pythia's default for setMad is on, so only a line of the card asks for matching by it.
        switch = self._lines.get(_PREFIX + "merge") or self._lines.get(_PREFIX + "setmad")
        self._switch = switch if switch and switch.value else None
        if self._switch is None:
            return
        self._require_possible(self._switch, header)
        # Pythia does not keep the Python half of a hook alive.
        self._hook = _hook_reporting_to(self._note_veto)
        pythia.addUserHooksPtr(self._hook)

    @property
    def is_on(self) -> bool:
        """Whether events can be vetoed."""
        return self._switch is not None

    def finish(self, dark_ids: Iterable[int]) -> list[tuple[Line, str]]:
        """After ``init``, hide the dark particles from the jets, and return the idle lines."""
        settings = self._pythia.settings
        if self._switch is None:
            asking = [line for line in self._lines.values() if line.value is not False]
            return [(line, "it needs JetMatching:merge = on") for line in asking]
        if not settings.flag("JetMatching:merge"):
            raise self._switch.place.error(
                "the header's run card has ickkw = 0, so MadGraph did not make this sample for "
                "matching. To match it all the same, set JetMatching:merge = on, "
                "JetMatching:setMad = off and JetMatching:qCut"
            )
        for pdg_id in dark_ids:
            if pdg_id in _QCD_PARTONS:
                raise self._switch.place.error(
                    f"a dark particle has the id {pdg_id}, so it would count as a jet. Give it an "
                    "id of its own in the card's [particles], and run again"
                )
            # With JetMatching:jetAllow = 2, Pythia clusters all that is visible.
            if self._pythia.particleData.isParticle(pdg_id):
                self._pythia.particleData.particleDataEntryPtr(pdg_id).setIsVisible(False)
        overridden: list[tuple[Line, str]] = []
        for name, line in self._lines.items():
            value = value_of(settings, name)
            if value is not None and differ(line.value, value):
                reason = (
                    f"JetMatching:setMad takes {spelled(value)} from the header's run card. Switch "
                    "that off to use this line"
                )
                overridden.append((line, reason))
        return overridden

    def _require_possible(self, switch: Setting, header: bytes) -> None:
        settings = self._pythia.settings
        if not settings.flag("ProcessLevel:all"):
            raise switch.place.error("these events are no collisions, so they have no jets")
        if settings.mode("JetMatching:nJetMax") < 0:
            raise switch.place.error(
                "Pythia would veto every event. Set JetMatching:nJetMax to the largest number of "
                "jets in the sample's matrix elements"
            )
        missing = _missing_from_run_card(header) if settings.flag("JetMatching:setMad") else []
        if not missing:
            return
        cause = f"the LHE header has no MadGraph run card with {', '.join(missing)}"
        if not settings.flag("JetMatching:merge"):
            raise switch.place.error(f"{cause}. Set JetMatching:merge = on and JetMatching:qCut")
        self.notes.append(
            f"JetMatching:setMad is on, but {cause}. The matching takes the Pythia card's values, "
            f"with JetMatching:qCut = {settings.parm('JetMatching:qCut'):g}."
        )

    def _note_veto(self, is_vetoed: bool) -> bool:
        if is_vetoed:
            self.vetoed.add(round(self._pythia.getLHAupPtr().alphaQED()))
        return is_vetoed


def _missing_from_run_card(header: bytes) -> list[str]:
    found = _RUN_CARD.search(header)
    text = found[0].decode(errors="replace") if found else ""
    return [name for name in _FROM_RUN_CARD if not re.search(rf"(?m)^[^#!\n]*=\s*{name}\b", text)]


def _hook_reporting_to(report: Callable[[bool], bool]) -> "UserHooks":
    import pythia8mc

    class Hook(pythia8mc.JetMatchingMadgraph):
        def doVetoProcessLevel(self, process: "Event") -> bool:
            return report(super().doVetoProcessLevel(process))

        def doVetoPartonLevelEarly(self, event: "Event") -> bool:
            return report(super().doVetoPartonLevelEarly(event))

        def doVetoStep(self, place: int, initial: int, final: int, event: "Event") -> bool:
            return report(super().doVetoStep(place, initial, final, event))

    return Hook()
