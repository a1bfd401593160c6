"""Boundaries. Each is one object, which gives the conditions on its faces."""
