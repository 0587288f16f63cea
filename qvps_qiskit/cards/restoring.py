"""The card of a run folder, worked out again."""

from collections.abc import Mapping
from pathlib import Path

from qvps_qiskit.base.text import read_text
from qvps_qiskit.cards.card import Card
from qvps_qiskit.cards.defaults import (
    CIRCUIT_FILE,
    PYTHIA_FILE,
)
from qvps_qiskit.cards.initial import (
    highest_q2,
    production_state,
)
from qvps_qiskit.cards.particles import particles_of, with_saved_mixing
from qvps_qiskit.cards.physics import (
    top_of,
)
from qvps_qiskit.cards.pythia_file import PythiaSource
from qvps_qiskit.cards.released import CardRules
from qvps_qiskit.cards.resolved import ResolvedCard
from qvps_qiskit.cards.saved import (
    JsonKeys,
    read_initial,
    read_model,
    read_particles,
    read_survey,
)


def restored_card(
    sections: Mapping[str, JsonKeys],
    surveyed: JsonKeys | None,
    version: int,
    folder: Path,
    seed: int | None,
) -> ResolvedCard:
    """Return the card of a run folder, which needs none of its own files.

    Args:
        sections: What `ResolvedCard.describe` gave.
        surveyed: What the survey of its LHE file gave, if it has one.
        version: The format version in which the run began.
        folder: Where the `ResolvedCard.files` are.
        seed: The run's seed, unless it was merged.
    """
    lhe = read_survey(surveyed, version, folder) if surveyed else None
    saved = read_model(sections["model"], folder, 0)
    initial = read_initial(sections["initial"], folder)
    card = Card(model=saved.keys, initial=initial, particles=read_particles(sections["particles"]))
    rules = CardRules.of_run(version, lhe, card)
    card = rules.with_defaults(card)

    top = top_of(highest_q2(card.initial, card.model, lhe), card.model.lambda_d)
    nominal = saved._replace(keys=card.model).resolved(top, rules.model)
    variations = {
        name: read_model(keys, folder, number).resolved(top, rules.model)
        for number, (name, keys) in enumerate(sections.get("variations", {}).items(), start=1)
    }
    flavors = nominal.physics.flavors
    qasm = read_text(folder / CIRCUIT_FILE) if card.initial.circuit else None
    pythia = PythiaSource(read_text(folder / PYTHIA_FILE), seed) if initial.pythia else None
    return ResolvedCard(
        model=nominal.keys,
        initial_section=card.initial,
        particles_section=card.particles,
        physics=nominal.physics,
        particles=with_saved_mixing(particles_of(card, flavors), sections["particles"]),
        production=production_state(card.initial, nominal.keys, qasm, flavors),
        qasm=qasm,
        lhe=lhe,
        variations=variations,
        rules=rules,
        pythia=pythia,
    )
