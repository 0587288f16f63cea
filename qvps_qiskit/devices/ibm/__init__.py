"""IBM Quantum, through its Runtime client."""
