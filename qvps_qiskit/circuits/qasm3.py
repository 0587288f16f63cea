"""Load OpenQASM 3 with Qiskit's importer, around two ways in which that misreads a program."""

import qiskit_qasm3_import
from openqasm3 import ast, parser
from openqasm3.visitor import QASMVisitor
from qiskit import QuantumCircuit


def load_qasm3(code: str) -> QuantumCircuit:
    """Return the circuit of a program. A syntax error names its line."""
    try:
        program = parser.parse(code)
    except parser.QASM3ParsingError as error:
        # An error of the grammar says only "parse failed". Its cause has the place.
        cause = error.__cause__
        token = getattr(cause.args[0], "offendingToken", None) if cause else None
        if token is None:
            raise
        raise ValueError(f"line {token.line}: a syntax error at {token.text!r}") from None
    _Safeguards().visit(program)
    return qiskit_qasm3_import.convert(program)


class _Safeguards(QASMVisitor):
    def __init__(self) -> None:
        self._new_names: dict[str, str] = {}

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> None:
        """The importer binds a gate's arguments in the order of their names, so number those."""
        names = [argument.name for argument in node.arguments]
        self._new_names = {name: f"_{place:04d}_{name}" for place, name in enumerate(names)}
        for child in (*node.arguments, *node.body):
            self.visit(child)
        self._new_names = {}

    def visit_Identifier(self, node: ast.Identifier) -> None:
        node.name = self._new_names.get(node.name, node.name)

    def visit_BinaryExpression(self, node: ast.BinaryExpression) -> None:
        """The language rounds a quotient of integers down, which is never meant in an angle."""
        if node.op is ast.BinaryOperator["/"] and _is_integer(node):
            raise ValueError(
                f"line {node.span.start_line}: a quotient of whole numbers is rounded down, so "
                "that 1/2 is 0; write 1.0/2"
            )
        self.generic_visit(node)


def _is_integer(node: ast.Expression) -> bool:
    if isinstance(node, ast.UnaryExpression):
        return _is_integer(node.expression)
    if isinstance(node, ast.BinaryExpression):
        return _is_integer(node.lhs) and _is_integer(node.rhs)
    return isinstance(node, ast.IntegerLiteral)
