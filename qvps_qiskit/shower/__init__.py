"""The three ways to shower partons: hybrid, stepwise and classical."""
