"""The `[fluid]` and `[initial]` tables of a case."""

from dataclasses import dataclass

from parfv.expression import Expression, Vector


@dataclass
class Fluid:
    density: Expression
    viscosity: Expression  # dynamic
    force: Vector | None = None  # per unit volume


@dataclass
class Initial:
    velocity: Vector | None = None
    pressure: Expression | None = None
