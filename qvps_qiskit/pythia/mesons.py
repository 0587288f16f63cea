"""The dark hadrons of Pythia's Hidden Valley: their ids, and the mesons for a card without any."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from qvps_qiskit.events.record import HIDDEN_VALLEY

#: Pythia's dark quarks have this id plus their flavour, from 1.
QUARKS = HIDDEN_VALLEY + 100
GLUON_ID = HIDDEN_VALLEY + 21
GLUEBALL_ID = HIDDEN_VALLEY + 991
MOST_FLAVORS = 8
#: The last digit of a meson's id is 2s + 1.
PION = 1
RHO = 3
#: Each mass over Λ_c, and the share of vector mesons, in the Snowmass benchmark.
_PION_MASS = 0.6
_RHO_MASS = 2.51
VECTOR_SHARE = 0.5
#: The least mass of a meson, in GeV, that decays to each pair; its name; and Pythia's channel.
_VISIBLE_DECAYS = (
    (12.0, "b quarks", "91 5 -5"),
    (4.5, "c quarks", "91 4 -4"),
    (2.0, "s quarks", "91 3 -3"),
    (0.25, "muons", "0 13 -13"),
    (0.01, "electrons", "0 11 -11"),
    (0.0, "photons", "0 22 22"),
)


@dataclass(frozen=True)
class Mesons:
    """The mesons of some ``flavors``. Unless they are ``separate``, most share their ids."""

    flavors: int
    separate: bool

    def id_of(self, quark: int, antiquark: int, spin_states: int) -> int:
        """Return the id of the meson with these two flavours, which count from 1."""
        high = max(quark, antiquark)
        low = min(quark, antiquark)
        if not self.separate:
            high = 1 if high == low else 2
            low = 1
        pdg_id = HIDDEN_VALLEY + 100 * high + 10 * low + spin_states
        return pdg_id if quark >= antiquark else -pdg_id

    def ids(self) -> list[int]:
        """Return the id of every meson, without the antiparticles."""
        kinds = product(self._contents(), (PION, RHO))
        return [self.id_of(*content, spin_states) for content, spin_states in kinds]

    def default_settings(self, lambda_c: float) -> Iterator[str]:
        """Yield the lines of a Pythia card for what `describe_defaults` says."""
        _, visible = _visible_decay(_PION_MASS * lambda_c)
        for quark, antiquark in self._contents():
            pion = self.id_of(quark, antiquark, PION)
            rho = self.id_of(quark, antiquark, RHO)
            yield f"{pion}:m0 = {_PION_MASS * lambda_c!r}"
            yield f"{rho}:m0 = {_RHO_MASS * lambda_c!r}"
            if quark == antiquark:
                yield f"{pion}:oneChannel = 1 1 {visible}"
            # Two equal pions cannot have the spin of a rho.
            pairs = [
                f"0 {self.id_of(quark, new, PION)} {self.id_of(new, antiquark, PION)}"
                for new in range(1, self.flavors + 1)
                if not quark == new == antiquark
            ]
            channels = pairs or [visible]
            for index, channel in enumerate(channels):
                command = "addChannel" if index else "oneChannel"
                yield f"{rho}:{command} = 1 {1 / len(channels)!r} {channel}"

    def describe_defaults(self, lambda_c: float) -> str:
        """Return the masses and the decays of `default_settings` in words."""
        pair, _ = _visible_decay(_PION_MASS * lambda_c)
        rho_decay = "two pions" if self.flavors > 1 else pair
        return (
            f"pions of {_PION_MASS * lambda_c:g} GeV, which decay at once to {pair} if they are "
            f"flavour-diagonal and are stable otherwise, and rhos of {_RHO_MASS * lambda_c:g} GeV, "
            f"which decay to {rho_decay}"
        )

    def _contents(self) -> list[tuple[int, int]]:
        """Return a quark's and an antiquark's flavour for each positive id."""
        flavors = range(1, self.flavors + 1)
        contents = [(high, low) for high in flavors for low in flavors if low <= high]
        return contents if self.separate else contents[:2]


def baryon_ids(flavors: int) -> list[int]:
    """Return the id of each flavour's baryon, which is its quark and Pythia's one diquark."""
    return [HIDDEN_VALLEY + 1000 * flavor + 114 for flavor in range(1, flavors + 1)]


def _visible_decay(mass: float) -> tuple[str, str]:
    return next((name, channel) for least, name, channel in _VISIBLE_DECAYS if mass >= least)
