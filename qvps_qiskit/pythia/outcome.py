"""What Pythia made of a run's events, and what the user is told of that."""

from collections import Counter
from dataclasses import dataclass, field

from qvps_qiskit.base.errors import QvpsError, warn
from qvps_qiskit.base.messages import option
from qvps_qiskit.pythia.efficiency import Efficiency

MOST_SHOWN = 5


@dataclass
class Outcome:
    """What Pythia made of some events.

    Attributes:
        accepted: The number of events that it accepted.
        rejected: The number that it could not finish.
        examples: The first that it rejected.
        errors: What it said of those.
        special: How many dark partons or resonances met each fate that the user must know of.
        undecayed: How many bosons were left undecayed unasked, by the words that say which and why.
        default_masses: The mass of each dark hadron that appeared, and that nobody gave one.
        notes: What the user should be told about the settings.
        further_weights: The names of the weights that Pythia adds.
        vetoed: The number of events that the matching vetoed.
        efficiency: The sums of the weights that it kept and vetoed, or None without matching.
    """

    accepted: int = 0
    rejected: int = 0
    examples: list[int] = field(default_factory=list)
    errors: Counter[str] = field(default_factory=Counter)
    special: Counter[str] = field(default_factory=Counter)
    undecayed: Counter[str] = field(default_factory=Counter)
    default_masses: dict[int, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    further_weights: list[str] = field(default_factory=list)
    vetoed: int = 0
    efficiency: Efficiency | None = None

    @property
    def events(self) -> int:
        """All that Pythia was given."""
        return self.accepted + self.rejected + self.vetoed

    def add(self, other: "Outcome") -> None:
        """Count a later slice too, and warn of any note that is new."""
        for note in other.notes:
            if note not in self.notes:
                self.notes.append(note)
                warn(note)
        self.special += other.special
        self.undecayed += other.undecayed
        self.default_masses |= other.default_masses
        self.accepted += other.accepted
        self.rejected += other.rejected
        self.examples = (self.examples + other.examples)[:MOST_SHOWN]
        self.errors += other.errors
        self.vetoed += other.vetoed
        if self.efficiency and other.efficiency:
            self.efficiency += other.efficiency
        else:
            self.efficiency = self.efficiency or other.efficiency

    def report(self, *, keep_accepted: bool) -> None:
        """Warn of what was unusual, or raise an error if too many events were rejected."""
        errors = "; ".join(error for error, _ in self.errors.most_common(MOST_SHOWN))
        reason = f"It says: {errors}." if errors else "It gives no reason."
        numbers = ", ".join(map(str, self.examples))
        more = ", ..." if self.rejected > len(self.examples) else ""
        rejection = (
            f"Pythia rejected {self.rejected} of {self.events} events "
            f"(counted from 0: {numbers}{more})."
        )
        if self.vetoed == self.events:
            raise QvpsError(
                f"The matching vetoed all {self.vetoed} events. Check JetMatching:qCut and "
                "JetMatching:nJetMax against the sample."
            )
        if not self.accepted:
            others = " that the matching did not veto" if self.vetoed else ""
            raise QvpsError(f"Pythia rejected all {self.rejected} events{others}. {reason}")
        if self.rejected > self.accepted and not keep_accepted:
            raise QvpsError(
                f"{rejection} That is over half, so the rest are no fair sample. {reason} To "
                "write them all the same, pass " + option("keep_accepted", True) + "."
            )
        self._report_particles()
        if self.efficiency:
            share, error = self.efficiency.shares()
            warn(
                f"The matching kept {self.accepted} of {self.accepted + self.vetoed} events. Its "
                f"efficiency is {share[0]:.4f} ± {error[0]:.4f} by weight, and lowers the "
                "cross-section. Take that from the file's last event."
            )
        if self.rejected:
            warn(
                f"{rejection} They are left out with their weights, and the cross-section is "
                f"still that of all events. {reason}"
            )

    def _report_particles(self) -> None:
        for treatment, count in self.special.items():
            warn(f"In {self.accepted} events, {count} {treatment}.")
        for cause, count in self.undecayed.items():
            warn(f"In {self.accepted} events, {count} {cause}")
        for mass in sorted(set(self.default_masses.values())):
            ids = sorted(pdg_id for pdg_id, own in self.default_masses.items() if own == mass)
            warn(
                f"The events have the dark hadrons {ids}, with Pythia's default mass of {mass:g} "
                f"GeV. Give theirs in a Pythia card, as in {ids[0]}:m0 = {mass:g}."
            )
