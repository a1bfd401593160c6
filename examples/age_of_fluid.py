"""Add a transport equation: the time that the fluid has spent in the domain."""

import parfv

case = parfv.Case.load(parfv.example("plates"))
case["mesh.box.cells"] = [80, 20]
case.add_equation("age", diffusivity=1e-3, source=lambda x: 1.0, boundary={"xmin": 0})


def show(simulation):
    if parfv.is_root:
        print(f"cycle {simulation.count}: the age's residual is {simulation.residuals['age']:.0e}")


simulation = parfv.Simulation(case)
status = simulation.solve(show)
x, speed, age = (
    simulation.field("centre")[:, 0],
    simulation.field("U")[:, 0],
    simulation.field("age"),
)
last = x > x.max() - 1e-9
if parfv.is_root:
    print(
        f"{status}: the fluid leaves at a mean age of {age[last] @ speed[last] / speed[last].sum():.2f}"
    )
