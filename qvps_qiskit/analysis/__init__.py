"""Predictions, measured tables with errors, and plots."""
