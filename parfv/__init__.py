"""parfv: a parallel finite-volume solver for incompressible flow and heat transfer."""

__version__ = "0.1.0"
