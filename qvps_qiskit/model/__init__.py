"""Couplings, splitting kernels, Sudakov tables and flavour states."""
