import pickle

import pytest

from qvps_qiskit.model.physics import Physics

_BY_CONTENT = {}


@pytest.fixture(autouse=True)
def _shared_tables(monkeypatch):
    """Build a model's tables once. Most runs here are so small that this is half of their time."""

    def shared_physics(*arguments, **keywords):
        physics = Physics(*arguments, **keywords)
        return _BY_CONTENT.setdefault(pickle.dumps(physics), physics)

    monkeypatch.setattr("qvps_qiskit.cards.physics.Physics", shared_physics)
