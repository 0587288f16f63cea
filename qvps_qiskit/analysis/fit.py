"""The χ² test of a measured table against its prediction."""

from typing import NamedTuple

from qvps_qiskit.analysis.flavor_table import FlavorTable, chi_squared, weighted_chi_squared
from qvps_qiskit.base.arrays import FloatArray


class Fit(NamedTuple):
    """The result of a χ² test."""

    chi2: float
    dof: int
    p_value: float

    def __str__(self) -> str:
        return f"chi2 = {self.chi2:.1f} for {self.dof} dof, p = {self.p_value:.2g}"


def fit_of(table: FlavorTable, predicted: FloatArray) -> Fit | None:
    """Test a table against probabilities ``[n, i]``. With too few events there is no test."""
    if table.independent:
        fit = Fit(*chi_squared(table.joint[0], predicted, table.events))
    else:
        fit = Fit(*weighted_chi_squared(table, predicted))
    return fit if fit.dof else None
