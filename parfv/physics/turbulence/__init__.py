"""Eddy-viscosity models of turbulence."""
