"""Cards, and their variations. docs/cards.md lists the keys."""

import re
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator

from qvps_qiskit.base import limits
from qvps_qiskit.base.errors import QvpsError
from qvps_qiskit.base.packed import LHE_NAME
from qvps_qiskit.base.settings import (
    Settings,
    known_keys,
)
from qvps_qiskit.base.text import UNREADABLE, quoted
from qvps_qiskit.base.toml import read_toml
from qvps_qiskit.cards.initial_section import Initial
from qvps_qiskit.cards.model_section import Model
from qvps_qiskit.cards.particles_section import Particles
from qvps_qiskit.cards.pythia_file import completed
from qvps_qiskit.cards.section import Section, within_variation
from qvps_qiskit.pythia.card import is_pythia_card


def _variation(name: Any, keys: Any) -> Any:
    if not (isinstance(name, str) and name.strip() and len(name) <= limits.NAME_CHARACTERS):
        raise ValueError(f"{quoted(name)} is no name of 1 to {limits.NAME_CHARACTERS} characters")
    if re.search(f"[\0\ud800-\udfff{UNREADABLE}]", name):
        raise ValueError(f"{quoted(name)} has a letter in an unknown encoding; use UTF-8")
    with within_variation(name):
        if not isinstance(keys, Mapping | Model):
            raise QvpsError("must be a section with keys of [model], as in [variations.NAME].")
        if isinstance(keys, Model):
            return keys
        folded = known_keys(Model, keys)
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in folded.items()
    }


class Card(Section):
    """What to shower. An empty card is the paper's example.

    Each section is an object of its class, or a dictionary of its keys. A card is never changed:
    `replace` returns a copy.

    Args:
        model: The couplings and masses, as a `Model`.
        initial: The partons or the LHE file, as an `Initial`.
        particles: PDG ids and decays, as a `Particles`.
        variations: Other models that each event gets a weight for. Each name has a dictionary of
            the keys of ``model`` to replace, or a whole `Model`.

    Example:
        >>> import qvps_qiskit as qv
        >>> card = qv.Card(model={"alpha0": [1, 4]}, variations={"up": {"scale": 2}})
        >>> card.model.alpha0
        (1.0, 4.0)
    """

    model: Model = Model()
    initial: Initial = Initial()
    particles: Particles = Particles()
    variations: Any = Field({})

    def __hash__(self) -> int:
        return hash((self.model, self.initial, self.particles))

    @field_validator("variations")
    @classmethod
    def _variations(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise ValueError("must be sections such as [variations.NAME], with keys of [model]")
        limits.require_within(len(value), limits.VARIATIONS, "The number of variations", "")
        return {name: _variation(name, keys) for name, keys in value.items()}

    @field_validator("model", "initial", "particles", mode="before")
    @classmethod
    def _table(cls, value: Any) -> Any:
        if not isinstance(value, Mapping | Settings):
            raise ValueError("must be a section of keys")
        return value

    def replace(self, /, **sections: Any) -> Self:
        """Return a copy with some keys changed.

        Args:
            **sections: For each section, a dictionary of the keys to change, as in
                `Model.replace`. A section that is given as an object is replaced whole.

        Returns:
            The changed copy. This card stays as it is.

        Example:
            >>> import qvps_qiskit as qv
            >>> qv.Card().replace(model={"scale": 2}, initial={"q2": 400}).initial.q2
            400.0
        """
        changed = known_keys(Card, sections)
        for name, keys in changed.items():
            own = getattr(self, name)
            if isinstance(keys, Mapping) and isinstance(own, Section):
                changed[name] = own.replace(**known_keys(type(own), keys))
            elif isinstance(keys, Mapping):
                joined = own | dict(keys)
                changed[name] = {key: value for key, value in joined.items() if value is not None}
        return super().replace(**changed)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Card":
        """Read a card from a file.

        Args:
            path: A TOML file, whose own paths are relative to it. It may also be an LHE file,
                which gives the default model with the masses of its first events or its header.
                Or it is a Pythia card, which is known by its content.

        Returns:
            The card.

        Example:
            >>> import qvps_qiskit as qv
            >>> from pathlib import Path
            >>> _ = Path("card.toml").write_text("model.scale = 2")
            >>> qv.Card.load("card.toml").model.scale
            2.0
        """
        path = Path(path)
        if LHE_NAME.search(path.name):
            from qvps_qiskit.cards.bare_file import masses_in

            return cls(model=masses_in(path), initial={"lhe": path})
        if is_pythia_card(path):
            return _card_in(Path(), initial={"pythia": path})
        return read_toml(path, partial(_card_in, path.parent))


def _card_in(folder: Path, /, **sections: Any) -> Card:
    """Return the card whose paths start at ``folder``, with the keys of any Pythia card."""
    sections = known_keys(Card, sections)
    given = sections.get("initial", {})
    if not (isinstance(given, Mapping) and known_keys(Initial, given).get("pythia")):
        card = Card(**sections)
        return card.model_copy(update={"initial": _moved(card.initial, folder)})
    initial = _moved(Initial(**given), folder)
    model = sections.get("model", {})
    found = completed(model, initial, sections.get("particles", {}), is_final=False)
    return Card(**sections | found.by_name())


def _moved(section: Initial, folder: Path) -> Initial:
    files = {key: getattr(section, key) for key in ("lhe", "circuit", "pythia")}
    moved = {key: folder / file for key, file in files.items() if isinstance(file, Path)}
    return section.model_copy(update=moved)


CardLike = Card | Mapping[str, Any] | str | PathLike[str] | None


def as_card(card: CardLike) -> Card:
    """Return a card, however it was given."""
    if isinstance(card, Card):
        return card
    if card is None or isinstance(card, Mapping):
        return _card_in(Path(), **(card or {}))
    if not isinstance(card, str | PathLike):
        raise QvpsError("card: expected a Card, a dictionary of sections or a path.")
    return Card.load(card)
