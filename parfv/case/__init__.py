"""The typed case file, and building a simulation from it."""
