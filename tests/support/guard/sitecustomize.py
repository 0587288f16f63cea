"""Puts the guard into every Python process that the tests start."""

import loopback_only  # noqa: F401
