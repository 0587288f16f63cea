"""Simulate a device's noise, and mitigate its readout."""
