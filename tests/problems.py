"""Cases as tables, shared by the tests, the validations and the benchmarks."""

import tomllib
from pathlib import Path

import numpy as np
import sympy
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

from tests import meshes
from tests.running import changed, meshed

X = sympy.symbols("x y z")
WALL = {"type": "wall"}


def box(*cells, size=None, **keys):
    return {"box": {"size": size or [1] * len(cells), "cells": list(cells), **keys}}


def file(path):
    return {"file": str(path)}


def fluid(viscosity, **keys):
    return {"density": 1, "viscosity": viscosity, **keys}


def cavity(mesh, reynolds=1000, dim=None):
    lid = {"type": "wall", "velocity": [1, 0, 0][: dim or len(mesh["box"]["size"])]}
    return {"mesh": mesh, "fluid": fluid(1 / reynolds), "boundary": {"ymax": lid, "default": WALL}}


def through(mesh, viscosity, velocity, inlet=None, outlet=None):
    """In at one end and out at the other."""
    ends = ("xmin", "xmax") if "box" in mesh else ("inlet", "outlet")
    boundary = {
        inlet or ends[0]: {"type": "inlet", "velocity": velocity},
        outlet or ends[1]: {"type": "outlet"},
        "default": WALL,
    }
    return {"mesh": mesh, "fluid": fluid(viscosity), "boundary": boundary}


def cylinder(mesh):
    return through(mesh, 1e-3, ["1.2 * y * (0.41 - y) / 0.41**2", 0])


def pipe(mesh):
    """Poiseuille flow at Re 50, in which the pressure falls by 0.64 a diameter."""
    return through(mesh, 0.02, ["2 * (1 - 4 * (y**2 + z**2))", 0, 0])


def expansion(mesh, reynolds=200):
    return through(mesh, 2 / reynolds, ["6 * (y - 1) * (2 - y)", 0])


class Exact:
    """A flow known in closed form. The body force is whatever makes it a solution."""

    def __init__(self, velocity, pressure, viscosity, forced=True):
        self.velocity, self.viscosity = sympy.sympify(velocity), sympy.sympify(viscosity)
        u, x, mu = self.velocity, X[: len(velocity)], self.viscosity
        assert sympy.simplify(sum(u_i.diff(x_i) for u_i, x_i in zip(u, x, strict=True))) == 0
        self.force = forced and [
            sympy.sympify(pressure).diff(x[i])
            + sum(
                u[j] * u[i].diff(x[j]) - (mu * (u[i].diff(x[j]) + u[j].diff(x[i]))).diff(x[j])
                for j in range(len(x))
            )
            for i in range(len(x))
        ]

    def case(self, mesh):
        force = {"force": list(map(str, self.force))} if self.force else {}
        inlet = {"type": "inlet", "velocity": list(map(str, self.velocity))}
        properties = fluid(str(self.viscosity), **force)
        return {"mesh": mesh, "fluid": properties, "boundary": {"default": inlet}}

    def error(self, run):
        """The mean size of the velocity's error."""
        exact = sympy.lambdify(X[: run.centre.shape[1]], self.velocity)(*run.centre.T)
        return np.average(np.linalg.norm(run.U - np.transpose(exact), axis=1), weights=run.volume)


_DECAY = 20 - np.sqrt(400 + 4 * np.pi**2)
KOVASZNAY = Exact(
    [
        f"1 - exp({_DECAY} * x) * cos(2 * pi * y)",
        f"{_DECAY} / (2 * pi) * exp({_DECAY} * x) * sin(2 * pi * y)",
    ],
    None,
    1 / 40,
    forced=False,
)
SWIRL_3D = Exact(
    [
        "1 + sin(2 * x) * cos(2 * y) * cos(2 * z)",
        "cos(2 * x) * sin(2 * y) * cos(2 * z)",
        "-2 * cos(2 * x) * cos(2 * y) * sin(2 * z)",
    ],
    "sin(2 * x + y) * cos(z)",
    0.05,
)
THICKENING = Exact(
    ["1 + sin(2 * x) * cos(3 * y)", "-2 * cos(2 * x) * sin(3 * y) / 3"],
    "x * y**2",
    "exp(2 * x + y) / 20",
)


def order(runs, errors):
    """The slope of the error against the cell size, by least squares."""
    sizes = [len(run.volume) ** (-1 / run.centre.shape[1]) for run in runs]
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def carried(mesh, velocity, diffusivity, boundary, **scalar):
    """A scalar c in a prescribed flow."""
    table = {"c": {"diffusivity": diffusivity, **scalar}}
    return {
        "mesh": mesh,
        "fluid": {"density": 1, "velocity": velocity},
        "scalar": table,
        "boundary": boundary,
    }


def step_at_45_degrees(mesh):
    inlets = {"xmin": {"type": "inlet", "scalar": {"c": 1}}, "ymin": {"type": "inlet"}}
    return carried(mesh, [1, 1], 0, inlets | {"default": {"type": "outlet"}})


def conduction(mesh, conductivity, **boundary):
    properties = {"density": 1, "conductivity": conductivity, "specific_heat": 1}
    tables = {name: WALL | keys for name, keys in ({"default": {}} | boundary).items()}
    return {"mesh": mesh, "fluid": properties, "boundary": tables}


def heated_cavity(mesh, rayleigh, dim=2):
    case = conduction(mesh, 1, xmin={"temperature": 1}, xmax={"temperature": 0})
    buoyancy = {
        "gravity": [0, -0.71 * rayleigh, 0][:dim],
        "expansion": 1,
        "reference_temperature": 0.5,
    }
    case["fluid"] |= {"viscosity": 0.71} | buoyancy
    return case | {
        "report": {side: {"type": "heat", "boundary": side} for side in ("xmin", "xmax")}
    }


def stratified(mesh, dim):
    case = heated_cavity(mesh, 1e4, dim)
    ends = {"ymin": WALL | {"temperature": 0}, "ymax": WALL | {"temperature": 1}}
    return case | {"boundary": ends | {"default": WALL}}


class ExactScalar:
    """A scalar with an extremum, in a turning flow. Its source is whatever makes it a solution."""

    def __init__(self, dim, diffusivity=0.02):
        x, y, z = X[:dim] + (0,) * (3 - dim)
        self.c, self.diffusivity = sympy.sin(3 * x + y) * sympy.cos(2 * y - z - 1), diffusivity
        self.velocity = [1 + y / 2, 0.7 - x / 2, 0.3 + y / 4][:dim]
        terms = zip(self.velocity, X, strict=False)
        self.source = sum(u * self.c.diff(s) - diffusivity * self.c.diff(s, 2) for u, s in terms)

    def case(self, mesh):
        given = {"default": {"type": "inlet", "scalar": {"c": str(self.c)}}}
        velocity = list(map(str, self.velocity))
        return carried(mesh, velocity, self.diffusivity, given, source=str(self.source))

    def error(self, run):
        exact = sympy.lambdify(X[: run.centre.shape[1]], self.c)(*run.centre.T)
        return np.average(abs(run.c - exact), weights=run.volume)


def shipped(name):
    """The tables of one of the project's cases."""
    folder = Path(__file__).parent.parent / "cases" / name
    tables = tomllib.loads((folder / "case.toml").read_text())
    if "file" in tables["mesh"]:
        tables["mesh"]["file"] = str(folder / tables["mesh"]["file"])
    for report in tables["report"].values():
        if "published_file" in report:
            report["published_file"] = str(folder / report["published_file"])
    return tables


def periodic(*axes):
    return {f"{axis}min": {"type": "periodic", "partner": f"{axis}max"} for axis in axes}


def taylor_green(mesh, viscosity, drift=0, **time):
    """The vortex in a periodic unit square, which may drift along x."""
    x, y = "2 * pi * x", "2 * pi * y"
    velocity = [f"{drift} + sin({x}) * cos({y})", f"-cos({x}) * sin({y})"]
    return {
        "mesh": mesh,
        "fluid": fluid(viscosity),
        "boundary": periodic("x", "y"),
        "initial": {"velocity": velocity},
        "time": time,
    }


def taylor_green_error(run, viscosity, drift, time):
    x, y = 2 * np.pi * (run.centre - [drift * time, 0]).T
    swirl = np.transpose([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
    exact = [drift, 0] + np.exp(-8 * np.pi**2 * viscosity * time) * swirl
    return np.average(np.linalg.norm(run.U - exact, axis=1), weights=run.volume)


_FRACTIONAL = {"solver__algorithm": "fractional-step"}
METHODS = {name: {"time__scheme": name} for name in ("bdf2", "crank-nicolson", "euler", "explicit")}
METHODS |= {
    "fractional-step": _FRACTIONAL,
    "staggered": _FRACTIONAL | {"schemes__arrangement": "staggered"},
}


def uncoupled_sphere():
    """The drying sphere with no evaporation, and T at its centre and surface after 60 s."""
    case = shipped("drying-sphere")
    case["boundary"]["xmax"] = WALL | {"convection": {"h": 30, "ambient": 343}}
    case["time"]["end"] = 60
    biot, fourier = 30 * 0.005 / 0.5, 0.5 / 3.5e6 * 60 / 0.005**2
    brackets = [(n * np.pi + 1e-6, (n + 1) * np.pi - 1e-6) for n in range(20)]
    roots = np.array([brentq(lambda z: 1 - z / np.tan(z) - biot, *ends) for ends in brackets])
    terms = 4 * (np.sin(roots) - roots * np.cos(roots)) / (2 * roots - np.sin(2 * roots))
    terms *= np.exp(-(roots**2) * fourier)
    return case, 343 - 50 * np.array([terms.sum(), terms @ (np.sin(roots) / roots)])


def turbulent_duct(model, reynolds, y_plus, pipe=False, cells=None):
    """Half a plane channel or a pipe, of unit height or diameter, at unit bulk speed.

    The first cell's centre lies at about `y_plus`, and the wall is at y = 0.5.
    """
    first = (
        2 * y_plus / (reynolds * np.sqrt((prandtl(reynolds) / 4 if pipe else dean(reynolds)) / 2))
    )
    cells = cells or max(min(round(0.5 / first), 60), 4)
    ratio = brentq(lambda r: first * (r**cells - 1) / (r - 1) - 0.5, 0.2, 2.001)
    depth = f"{first} * ({ratio} ** ({cells} * (1 - p[:, 1])) - 1) / {ratio - 1}"
    mapping = f"stack([p[:, 0], 0.5 - {depth}], 1).round(13)"
    mesh = meshed(meshes.mapped, (2, cells), mapping) | (
        {"geometry": "axisymmetric"} if pipe else {}
    )
    return {
        "mesh": mesh,
        "fluid": fluid(1 / reynolds, mean_velocity=[1, 0]),
        "turbulence": {"model": model},
        "boundary": periodic("x") | {"ymin": {"type": "symmetry"}, "ymax": WALL},
        "report": {"wall": {"type": "wall", "boundary": "ymax"}},
    }


def friction(run):
    """The skin friction coefficient of a `turbulent_duct`."""
    return 2 * np.mean(run.reports["wall"]["shear_x"])


def prandtl(reynolds):
    """Darcy's friction factor in a smooth pipe."""
    return brentq(lambda f: 2 * np.log10(reynolds * f**0.5) - 0.8 - f**-0.5, 1e-3, 1)


def dean(reynolds):
    """The skin friction in a plane channel: Dean's up to Re 1e5, and the log law's beyond."""
    if reynolds <= 1e5:
        return 0.073 * reynolds**-0.25
    return 2 / brentq(lambda u: (np.log(reynolds / 2 / u) - 1) / 0.41 + 5.2 - u, 5, 60) ** 2


def heated_duct(model, reynolds, y_plus, number=0.71):
    """A pipe whose wall carries off the heat of a uniform source."""
    case = turbulent_duct(model, reynolds, y_plus, pipe=True)
    heat = {"conductivity": 1 / (reynolds * number), "specific_heat": 1, "heat_source": 4}
    return changed(case, fluid=case["fluid"] | heat, boundary__ymax__temperature=0)


def nusselt(run, reynolds, number=0.71):
    """Of a `heated_duct`."""
    bulk = np.average(run.T, weights=run.volume * run.U[:, 0])
    return -np.mean(run.reports["wall"]["heat_flux"]) * reynolds * number / bulk


def gnielinski(reynolds, number=0.71):
    f = (0.79 * np.log(reynolds) - 1.64) ** -2 / 8
    return f * (reynolds - 1000) * number / (1 + 12.7 * f**0.5 * (number ** (2 / 3) - 1))


def reattachment(x, shear):
    """Where the shear last turns from backwards to forwards."""
    x, shear = np.asarray(x), np.asarray(shear)
    i = np.flatnonzero((shear[:-1] < 0) & (shear[1:] >= 0))[-1]
    return float(np.interp(0, shear[i : i + 2], x[i : i + 2]))


def large_eddy_channel(model, cells=(32, 48, 40), end=250, **changes):
    """At Re_τ 395, with a bulk velocity of 1 between walls that are 2 apart."""
    return {
        "mesh": box(*cells, size=[np.pi, 2, np.pi / 2], stretch=[0, 2, 0]),
        "fluid": fluid(2 / 13764, mean_velocity=[1, 0, 0]),
        "turbulence": {"model": model},
        "initial": {"intensity": 0.2, "length": 0.3},
        "boundary": periodic("x", "z") | {"default": WALL},
        "time": {"end": end},
        "solver": {"algorithm": "fractional-step"},
        "report": {"walls": {"type": "force", "boundary": ["ymin", "ymax"]}},
    } | changes


def hot_gas_cavity(mesh, rayleigh=1e6):
    """Of Le Quéré and others (2005), with ε = 0.6 and a constant viscosity, in units of T₀."""
    mu = (0.71 * 1.2 / rayleigh) ** 0.5
    gas = {"density": "1 / T", "viscosity": mu, "conductivity": mu / 0.71, "specific_heat": 1}
    return {
        "mesh": mesh,
        "fluid": gas | {"gravity": [0, -1]},
        "initial": {"temperature": 1},
        "boundary": {"xmin": WALL | {"temperature": 1.6}, "xmax": WALL | {"temperature": 0.4}}
        | {"default": WALL},
        "report": {"hot": {"type": "heat", "boundary": "xmin"}, "gas": {"type": "mass"}},
    }


class Dilating:
    """A manufactured flow whose density, 1 / T, varies fivefold. In time it is in a closed box."""

    def __init__(self, steady):
        (x, y), t, pi, sin, cos = X[:2], sympy.Symbol("t"), sympy.pi, sympy.sin, sympy.cos
        phase = 1 if steady else cos(2 * t + 0.3)
        rho = 3 + 2 * cos(pi * x) * cos(pi * y) * phase
        stream = (sin(pi * x) * sin(pi * y)) ** 2 / 2 * phase + int(steady) * (y + x / 2)
        potential = rho.diff(t) / (2 * pi**2)  # whose gradient carries what the density gains
        flux = [stream.diff(y) + potential.diff(x), -stream.diff(x) + potential.diff(y)]
        u, T, mu = [each / rho for each in flux], 1 / rho, (1 + 1 / rho) / 20
        swell = u[0].diff(x) + u[1].diff(y)

        def carried(phi):
            return rho * phi.diff(t) + flux[0] * phi.diff(x) + flux[1] * phi.diff(y)

        force = [
            carried(u[i])
            + (sin(2 * x) * cos(y) + 2 * mu * swell / 3).diff(X[i])
            - sum((mu * (u[i].diff(X[j]) + u[j].diff(X[i]))).diff(X[j]) for j in (0, 1))
            + rho * i
            for i in (0, 1)
        ]
        heating = carried(T) - (T.diff(x, 2) + T.diff(y, 2)) / 10
        self.steady, self._exact = steady, sympy.lambdify([x, y, t], [*u, T])
        self._fluid = {"density": "1 / T", "viscosity": "(1 + T) / 20", "gravity": [0, -1]}
        self._fluid |= {"conductivity": 0.1, "specific_heat": 1}
        self._fluid |= {"force": [_function(f) for f in force], "heat_source": _function(heating)}
        self._values = {"velocity": list(map(str, u)), "temperature": str(T)}

    def case(self, mesh, steps=0):
        case = {"mesh": mesh, "fluid": self._fluid, "schemes": {"convection": "linear-upwind"}}
        case["boundary"] = {"default": {"type": "inlet" if self.steady else "wall"} | self._values}
        time = {"time": {"end": 0.5, "step": 0.5 / (steps or 1)}, "initial": self._values}
        return case if self.steady else case | time

    def errors(self, run):
        """Of the velocity and of the temperature."""
        *u, T = self._exact(*run.centre.T, 0.5)
        misses = np.linalg.norm(run.U - np.transpose(u), axis=1), abs(run.T - T)
        return np.average(misses, axis=1, weights=run.volume)


def _function(expression):
    """It is too long for a case file."""
    compiled = sympy.lambdify(sympy.symbols("x y t"), expression, cse=True)
    return lambda x, y, t: compiled(x, y, t)


def breaking_vortex(mesh, model, end):
    """Taylor and Green's, at Re 1600, in a periodic cube of the side 2π."""
    return {
        "mesh": mesh,
        "fluid": fluid(1 / 1600),
        "turbulence": {"model": model},
        "boundary": periodic(*"xyz"),
        "initial": {"velocity": ["sin(x) * cos(y) * cos(z)", "-cos(x) * sin(y) * cos(z)", 0]},
        "time": {"end": end, "scheme": "fractional-step"},
        "report": {"energy": {"type": "kinetic-energy"}, "loss": {"type": "dissipation"}},
    }


def energy_budget(simulation, every=1):
    """The times, the kinetic energy, and what each of the two viscosities dissipates."""
    rows, steps = [], 0
    while not steps or simulation.step():
        if steps % every == 0 or simulation.flow.time == simulation.case.time.end:
            simulation.solver.stepper.look()
            energy, loss = simulation.measure().values()
            rows.append([simulation.flow.time, *energy.values(), *loss.values()])
        steps += 1
    return np.transpose(rows)


def colebrook(reynolds, roughness):
    """Darcy's friction factor in a pipe whose sand grains are this share of its diameter."""

    def excess(f):
        return f**-0.5 + 2 * np.log10(roughness / 3.7 + 2.51 / (reynolds * f**0.5))

    return brentq(excess, 1e-3, 1)


def rough_pipe(model, reynolds, roughness, y_plus):
    """The first cell's centre lies at about `y_plus`, in the units of the rough wall."""
    smooth_y_plus = y_plus * (prandtl(reynolds) / colebrook(reynolds, roughness)) ** 0.5
    case = turbulent_duct(model, reynolds, smooth_y_plus, pipe=True)
    return changed(case, boundary__ymax__roughness=roughness)


def starting_pipe(cells, **time):
    """A force of 2 acts from t = 0 on fluid at rest, in a pipe of unit radius and viscosity."""
    return {
        "mesh": box(2, cells) | {"geometry": "axisymmetric"},
        "fluid": fluid(1, force=[2, 0]),
        "boundary": periodic("x") | {"ymax": WALL},
        "time": time,
    }


def szymanski(radius, time):
    """The velocity in a `starting_pipe` (Szymanski, 1932). It ends at 0.5 on the axis."""
    roots = jn_zeros(0, 400)[:, None]
    modes = j0(roots * radius) / (roots**3 * j1(roots)) * np.exp(-(roots**2) * time)
    return (1 - radius**2) / 2 - 4 * modes.sum(axis=0)


def start_up_errors(simulation):
    """For each step, its diffusion number and its greatest error, over the final speed."""
    flow, rows = simulation.flow, []
    radius = flow.centre[:, 1]
    while progress := simulation.step():
        error = abs(flow["U"][:, 0] - szymanski(radius, flow.time)).max() / 0.5
        rows.append([progress[1]["dt"] / (2 * radius.min()) ** 2, error])
    return np.transpose(rows)


def tetrahedral_pipe(model, across):
    """A periodic pipe of unit diameter at Re 100,000, with so many tetrahedra across it."""
    return {
        "mesh": meshed(meshes.repeating_pipe, 1 / across),
        "fluid": fluid(1e-5, mean_velocity=[1, 0, 0]),
        "turbulence": {"model": model},
        "boundary": {"inlet": {"type": "periodic", "partner": "outlet"}, "default": WALL},
        "report": {"wall": {"type": "force", "boundary": "wall"}},
    }


def heated_passage(mesh, dim, model="laminar"):
    """Flow through the unit box, with heat, a reacting scalar and a viscosity that follows T."""
    viscosity = 0.02 if model == "laminar" else 1e-4
    case = through(mesh, f"{viscosity} * (1 + T)", [1, 0, 0][:dim], "xmin", "xmax")
    heat = {"conductivity": viscosity, "specific_heat": "2 + T**2", "heat_source": "0.1 * y"}
    return changed(
        case,
        fluid=case["fluid"] | heat | {"force": ["0.2 * y", 0, 0][:dim]},
        turbulence={"model": model},
        scalar={"c": {"diffusivity": viscosity, "source": "1 - c"}},
        boundary__xmin__temperature=0,
        boundary__default__convection={"h": 0.05, "ambient": 1},
    )


def viscous_pipe(viscosity, drive):
    """A pipe of unit radius, whose wall stress is 1. A "pressure" or a "force" drives it."""
    case = {
        "mesh": box(40, 20, size=[10, 1]) | {"geometry": "axisymmetric"},
        "fluid": fluid(viscosity),
        "report": {"axis": {"type": "points", "at": [[5, 0]]}},
    }
    if drive == "force":
        return changed(case, fluid__force=[2, 0], boundary=periodic("x") | {"ymax": WALL})
    ends = {"xmin": 20, "xmax": 0}
    boundary = {name: {"type": "pressure", "pressure": value} for name, value in ends.items()}
    return changed(case, boundary=boundary | {"ymax": WALL})


def power_law_pipe(index, drive):
    """The speed on the axis is n / (n + 1), where n is the `index`."""
    return viscous_pipe(f"shear_rate**({index} - 1)", drive)


def bingham_pipe(drive):
    """The yield stress is half the wall's, so the plug moves at 1/8."""
    return viscous_pipe("min(1000, 1 + 0.5 / shear_rate)", drive)


def dye_step(mesh):
    """Dye enters the upper half of a `pipe`, and hardly diffuses."""
    return changed(
        pipe(mesh),
        scalar={"dye": {"diffusivity": 1e-6}},
        boundary__inlet__scalar={"dye": "where(y > 0, 1, 0)"},
    )
