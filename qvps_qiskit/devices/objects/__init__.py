"""Run jobs on the user's own Qiskit backend or sampler."""
