"""Fields, boundary conditions, gradients, limiters, schemes and the transport equation."""
