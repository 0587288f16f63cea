"""Makes ``python -m qvps_qiskit`` the same as ``qvps``."""

from qvps_qiskit.cli import main

if __name__ == "__main__":
    main()
