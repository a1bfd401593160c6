"""Add Koren's flux limiter, and carry a step across the mesh with it."""

import parfv


@parfv.flux_limiter("koren")
def koren(r):
    return parfv.minimum(parfv.minimum(2 * r, (2 + r) / 3), 2.0)


case = parfv.Case.load(parfv.example("false-diffusion"))
case["schemes.convection.quick"] = "koren"  # for the scalar of that name
simulation = parfv.Simulation(case)
simulation.solve()
for name, scheme in (("upwind", "upwind"), ("quick", "koren")):
    c = simulation.field(name)
    if parfv.is_root:
        print(f"{scheme}: {((c > 0.05) & (c < 0.95)).mean():.1%} of the cells are smeared")
