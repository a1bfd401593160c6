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
centre, velocity, age = map(simulation.field, ("centre", "U", "age"))
last = centre[:, 0] > centre[:, 0].max() - 1e-9
mean = age[last] @ velocity[last, 0] / velocity[last, 0].sum()
if parfv.is_root:
    print(f"{status}: the fluid leaves at a mean age of {mean:.2f}")
