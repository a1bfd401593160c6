"""Distributed matrices and their solvers. The only importer of petsc4py."""
