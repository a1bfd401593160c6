"""The same case in rotated axes and in other units."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

# The powers of length, time, mass, temperature and the scalar's unit. "Area" is that of the mesh,
# which in planar 2D is a length.
UNITS = {
    "": "tolerance thrust_coefficient intensity",
    "m": "roughness length thickness origin upstream",
    "s": "t end step max_step",
    "m s-1": "u U velocity mean_velocity speed",
    "s-1": "shear_rate rotation.speed omega angular_velocity",
    "s-2": "q_criterion",
    "m s-2": "gravity",
    "m2 s-1": "diffusivity nu_tilde",
    "m2 s-2": "k",
    "m2 s-3": "epsilon",
    "m-1": "forchheimer",
    "m-2": "darcy",
    "kg m-3": "density",
    "kg m-1 s-1": "viscosity eddy_viscosity",
    "kg m-1 s-2": "p pressure total_pressure rise",
    "kg m-2 s-2": "force",
    "area": "area",
    "area kg m-1 s-2": "thrust",
    "area kg m-2 s-1": "mass_flow",
    "K": "T temperature reference_temperature convection.ambient",
    "K-1": "expansion",
    "kg m s-3 K-1": "conductivity",
    "m2 s-2 K-1": "specific_heat",
    "kg m-1 s-3": "heat_source",
    "kg s-3": "heat_flux",
    "kg s-3 K-1": "h",
    "c": "c c.ambient",
    "c kg m-3 s-1": "source",
    "c kg m-2 s-1": "flux",
    "kg m-2 s-1": "transfer",
}
UNITS[""] += " where axis axes direction"
UNIT_OF = {name: unit for unit, names in UNITS.items() for name in names.split()}
VECTORS = ("velocity", "mean_velocity", "force", "gravity", "origin", "upstream")
DIRECTIONS = ("axis", "direction")
CHOICES = ("type", "partner", "solid", "scheme", "algorithm", "multigrid", "face_coefficient")
CHOICES += ("max_iterations", "flow", "schemes", "turbulence", "file")
VARIABLES = re.compile(r"\b(x|y|z|t|u|T|c|shear_rate)\b")


@dataclass
class Frame:
    """A value in this frame is that in the original one, rotated and multiplied by its `factor`."""

    rotation: np.ndarray  # It is 3 × 3 in 2D too.
    scales: dict  # The new number for one of each base unit.
    dim: int

    @classmethod
    def draw(cls, duct, seed, rotated, rescaled):
        chance = np.random.default_rng(seed)
        decades = {"m": 3, "s": 3, "kg": 3, "K": 1, "c": 3}
        scales = {unit: float(10 ** chance.uniform(-n, n)) for unit, n in decades.items()}
        if not rescaled:
            scales = dict.fromkeys(scales, 1.0)
        if duct.is_turbulent and not duct.has("buoyancy", "none"):
            scales["K"] = 1.0  # The speed that buoyancy is expected to drive assumes at least 1 K.
        scales["area"] = scales["m"] ** (2 if duct.is_axisymmetric else duct.dim - 1)
        return cls(_rotation(duct, chance) if rotated else np.eye(3), scales, duct.dim)

    def factor(self, name):
        factor = 1.0
        for unit, power in re.findall(r"([a-zA-Z]+)(-?\d*)", UNIT_OF[name]):
            factor *= self.scales[unit] ** int(power or 1)
        return factor

    def points(self, points):
        return self.scales["m"] * points @ self.rotation[: self.dim, : self.dim].T

    def original(self, name, values):
        """A field of this frame, in the original one."""
        values = values / self.factor(name)
        if name == "U":
            return values @ self.rotation[: values.shape[1], : values.shape[1]]
        return values

    def side(self, name):
        """The name that a side of a box has after a rotation by right angles."""
        if not re.fullmatch("[xyz]m(in|ax)", name):
            return name
        normal = self.rotation[:, "xyz".index(name[0])] * (1 if name.endswith("max") else -1)
        axis = abs(normal).argmax()
        return "xyz"[axis] + ("max" if normal[axis] > 0 else "min")

    def tables(self, value, key="", parent=""):
        """Convert a case's tables. A key of unknown unit is an error."""
        if key in CHOICES:
            return value
        if isinstance(value, dict):
            return {name: self.tables(entry, name, key) for name, entry in value.items()}
        factor = self.factor(f"{parent}.{key}" if f"{parent}.{key}" in UNIT_OF else key)
        if key == "axes":
            return [self._vector(axis, factor) for axis in value]
        if key in VECTORS + DIRECTIONS:
            return self._vector(value, factor)
        if isinstance(value, list):
            return [factor * entry for entry in value]
        return self._sum([factor], [value])

    def _vector(self, components, factor):
        count = len(components)
        return [self._sum(factor * row, components) for row in self.rotation[:count, :count]]

    def _sum(self, weights, values):
        """A weighted sum of numbers and expressions, which is a number if they all are."""
        terms = [(float(w), value) for w, value in zip(weights, values, strict=True) if w and value]
        if not any(isinstance(value, str) for _, value in terms):
            return sum(weight * value for weight, value in terms)
        converted = [(w, VARIABLES.sub(self._variable, str(value))) for w, value in terms]
        return " + ".join(text if w == 1 else f"{w} * ({text})" for w, text in converted)

    def _variable(self, match):
        """A variable of the original frame, in terms of this one's."""
        name = match[0]
        if name in ("x", "y", "z"):
            weights = self.rotation[: self.dim, "xyz".index(name)] / self.scales["m"]
            terms = [(w, axis) for w, axis in zip(weights.tolist(), "xyz", strict=False) if w]
        else:
            terms = [(1 / self.factor(name), name)]
        if terms == [(1, name)]:
            return name
        return "(" + " + ".join(f"{weight} * {variable}" for weight, variable in terms) + ")"


def _rotation(duct, chance):
    """Any rotation that leaves the case valid and its discrete equations the same."""
    if duct.has("drive", "synthetic eddies"):
        return np.eye(3)  # The eddies are placed on a lattice along the axes.
    if duct.is_axisymmetric:
        return np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])  # The radius becomes x.
    # Limiters act on each component of the velocity, so they commute only with right angles.
    is_limited = duct.has("convection", "van-leer") or not duct.has("limiter", "none")
    if duct.is_box or is_limited:
        group = Rotation.create_group("O" if duct.dim == 3 else "C4").as_matrix().round()
        return chance.choice([matrix for matrix in group if matrix.trace() < 3])
    if duct.dim == 2:
        return Rotation.from_rotvec([0, 0, chance.uniform(0, 2 * np.pi)]).as_matrix()
    return Rotation.from_quat(chance.normal(size=4)).as_matrix()
