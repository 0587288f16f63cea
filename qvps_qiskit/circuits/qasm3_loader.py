"""Load OpenQASM 3 as ``qiskit.qasm3.loads`` does, but raise syntax errors and print nothing.

Qiskit's function lets the parser print where it stopped to ``sys.stderr``, and then raises an error
without that. Catching the text would mean redirecting a stream that all threads share.
"""

import re

from qiskit import QuantumCircuit

_VERSION = re.compile(r"\s*OPENQASM\s+([\d.]+)")
_KNOWN_VERSIONS = ("3", "3.0", "3.1")


def load_qasm3(code: str) -> QuantumCircuit:
    """Return the circuit of a program without comments. A syntax error names its line."""
    # The parser takes long to import, and most cards have no use for it.
    from antlr4 import PredictionMode
    from openqasm3 import parser as reference
    from qiskit_qasm3_import import convert

    class RaisingListener(reference.ErrorListener):
        def syntaxError(
            self, recognizer: object, symbol: object, line: int, column: int, msg: str, _: object
        ) -> None:
            raise ValueError(f"line {line}:{column} {msg}")

    version = _VERSION.match(code)
    if version and version[1] not in _KNOWN_VERSIONS:
        raise ValueError(f"the version {version[1]} is not supported")

    def parse(mode: PredictionMode) -> object:
        lexer = reference.qasm3Lexer(reference.InputStream(code))
        parser = reference.qasm3Parser(reference.CommonTokenStream(lexer))
        parser._interp.predictionMode = mode
        for recognizer in (lexer, parser):
            recognizer.removeErrorListeners()
            recognizer.addErrorListener(RaisingListener())
        return parser.program()

    # ANTLR's quick mode gives the same tree or an error, which the full mode must then confirm.
    try:
        tree = parse(PredictionMode.SLL)
    except ValueError:
        tree = parse(PredictionMode.LL)
    return convert(reference.QASMNodeVisitor().visitProgram(tree))
