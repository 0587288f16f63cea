"""The event record, four-momenta and event files."""
