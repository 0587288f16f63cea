"""Plans, and the two schedules that draw them. Nothing here knows Qiskit."""
