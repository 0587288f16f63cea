"""The decay channels in Pythia's table of particles."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from qvps_qiskit.formats.slha.spectrum import Spectrum

if TYPE_CHECKING:
    from pythia8mc import ParticleData

_LAST_QUARK = 8
_GLUON = 21
#: The top quark and the W, Z and Higgs bosons, which decay only within the hard process.
RESONANCES = frozenset({6, 23, 24, 25})
# Pythia's meMode says how a channel is carried out. From 100 on it is meant for resonances.
_PHASE_SPACE = 0
_TWO_PARTONS = 91
_THREE_GLUONS = 92
_QUARKS_AND_MORE = 93
_OF_RESONANCES = 100


class Channel(NamedTuple):
    """One way to decay. It is on for the particle and its antiparticle if ``on_mode`` is 1."""

    on_mode: int
    ratio: float
    me_mode: int
    products: tuple[int, ...]

    @classmethod
    def of(cls, ratio: float, products: Iterable[float]) -> "Channel":
        """Take a row of an SLHA table, in which a negative ratio means that it is off."""
        return cls(int(ratio >= 0), abs(ratio), _OF_RESONANCES, tuple(map(int, products)))

    @property
    def is_on(self) -> bool:
        """Whether Pythia may pick it."""
        return self.on_mode > 0 and self.ratio > 0

    def threshold(self, data: "ParticleData") -> float:
        """Return the least mass, in GeV, that the parent needs.

        A single product takes its parent's momentum and mass, whatever its own.
        """
        if len(self.products) == 1:
            return 0.0
        return float(sum(data.m0Min(product) for product in self.products))

    def for_ordinary_particle(self) -> "Channel":
        """Return it with a meMode in which a particle that is no resonance can decay."""
        if self.me_mode < _OF_RESONANCES:
            return self
        gluons = self.products.count(_GLUON)
        quarks = sum(abs(product) <= _LAST_QUARK for product in self.products)
        if not gluons + quarks:
            return self._replace(me_mode=_PHASE_SPACE)
        if len(self.products) == 2:
            return self._replace(me_mode=_TWO_PARTONS)
        # Pythia looks for the partons among the first three products.
        partons_first = tuple(sorted(self.products, key=lambda product: not _is_parton(product)))
        me_mode = _QUARKS_AND_MORE if quarks else _THREE_GLUONS
        return self._replace(me_mode=me_mode, products=partons_first)


def _is_parton(pdg_id: int) -> bool:
    return abs(pdg_id) <= _LAST_QUARK or pdg_id == _GLUON


class Decays(NamedTuple):
    """The ``channels`` of a particle that are on, each with its threshold in ``thresholds``."""

    channels: tuple[Channel, ...]
    thresholds: tuple[float, ...]

    @classmethod
    def of(cls, data: "ParticleData", pdg_id: int) -> "Decays":
        """Read them from Pythia's table. A particle that may not decay has none."""
        channels = channels_of(data, pdg_id) if data.mayDecay(pdg_id) else []
        on = tuple(channel for channel in channels if channel.is_on)
        return cls(on, tuple(channel.threshold(data) for channel in on))

    def open_at(self, mass: float) -> tuple[tuple[float, ...], ...]:
        """Return those that a particle of this mass can take: each a share and the products."""
        pairs = zip(self.channels, self.thresholds, strict=True)
        channels = [channel for channel, threshold in pairs if threshold < mass]
        total = sum(channel.ratio for channel in channels)
        return tuple((channel.ratio / total, *channel.products) for channel in channels)


def particle_ids(data: "ParticleData") -> list[int]:
    """Return the ids in Pythia's table."""
    ids = [1]
    while following := data.nextId(ids[-1]):
        ids.append(following)
    return ids


def channels_in(spectrum: Spectrum, pdg_id: int) -> list[Channel]:
    """Return a particle's channels in SLHA text. Without a width it has none."""
    if not spectrum.decays(pdg_id):
        return []
    rows = spectrum.tables_of("decay", pdg_id)[-1].rows
    return [Channel.of(row.numbers[0], row.numbers[2:]) for row in rows]


def channels_of(data: "ParticleData", pdg_id: int) -> list[Channel]:
    """Return a particle's channels in Pythia's table. One that it lacks has none."""
    if not data.isParticle(pdg_id):
        return []
    entry = data.particleDataEntryPtr(pdg_id)
    channels = []
    for number in range(entry.sizeChannels()):
        channel = entry.channel(number)
        products = tuple(channel.product(place) for place in range(channel.multiplicity()))
        channels.append(Channel(channel.onMode(), channel.bRatio(), channel.meMode(), products))
    return channels


def set_channels(data: "ParticleData", pdg_id: int, channels: Iterable[Channel]) -> None:
    """Replace a particle's channels in Pythia's table."""
    entry = data.particleDataEntryPtr(pdg_id)
    entry.clearChannels()
    for channel in channels:
        entry.addChannel(channel.on_mode, channel.ratio, channel.me_mode, *channel.products)
