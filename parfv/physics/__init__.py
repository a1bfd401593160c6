"""Momentum, continuity and the other equations of a flow."""
