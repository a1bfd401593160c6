"""The version of parfv."""

__version__ = "0.1.0"
