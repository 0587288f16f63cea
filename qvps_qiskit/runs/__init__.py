"""Chunks, workers and the run folder."""
