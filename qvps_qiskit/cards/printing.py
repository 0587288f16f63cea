"""A card as the text of a TOML file."""

import json

from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.spec import jsonable


def as_toml(card: Card) -> str:
    """Return the keys that a card from a file was given, without its variations."""
    lines = []
    for name in ("model", "initial", "particles"):
        section = getattr(card, name)
        keys = {key: value for key, value in section if key in section.model_fields_set}
        entries = [f"{key} = {json.dumps(value)}" for key, value in jsonable(keys).items()]
        if entries:
            lines += [f"[{name}]", *entries, ""]
    return "\n".join(lines)
