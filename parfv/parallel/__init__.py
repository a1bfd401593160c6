"""A rank's part of the mesh, halo exchange, reductions, and failing together."""
