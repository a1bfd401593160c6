"""Eddy-viscosity models of turbulence.

To add one, subclass `model.Model` and enter it in `tables.MODELS`.
"""
