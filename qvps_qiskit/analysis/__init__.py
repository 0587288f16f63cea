"""Measured tables with errors, and plots."""
