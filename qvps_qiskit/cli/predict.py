"""qvps predict."""

from qvps_qiskit.cli.options import CardPath, Fermions, Json
from qvps_qiskit.cli.output import print_report


def command(card: CardPath = None, fermions: Fermions = None, as_json: Json = False) -> None:
    """Compute a model's probabilities without making events.

    The table has the probability of each number of splittings and of each final flavour.
    """
    from qvps_qiskit.api import functions

    print_report(functions.predict(card, fermions=fermions), as_json=as_json)
