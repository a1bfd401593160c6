"""Meshes made from an outline."""
