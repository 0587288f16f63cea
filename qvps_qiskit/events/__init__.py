"""The event record and its four-momenta."""
