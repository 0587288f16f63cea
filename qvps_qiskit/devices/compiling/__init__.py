"""Put circuits on a device's qubits, by its calibration."""
