"""The domain that all generated cases share.

It is a duct of length 2 and height 1, and in 3D of depth 1. It consists of 4 × 2 blocks, which
every mesh follows. Zones are blocks, and baffles, jumps and interfaces lie between blocks.

    ymax  ┌───────┬───────┰────────┬───────┐
          │       │ disk  ┃ porous │       │     ┃  the middle: a jump or an interface
    xmin  ├───────┼───────╂════════┼───────┤     ═  the baffle along the flow
          │       │ solid ┃        ║       │     ║  the baffle across the flow
    ymin  └───────┴───────┸────────╨───────┘

A bend is that duct wrapped around an axis along z. An axisymmetric duct has ymin as its axis.
"""

import math

SIZE = (2.0, 1.0, 1.0)
BLOCK = 0.5
BEND_RADIUS = 2.0  # Of ymin. The bend's axis passes through (0, −BEND_RADIUS).
BEND_RATE = math.pi / 8  # The angle for each unit of length.
# The ranges of x and y that each zone covers.
ZONES = {
    "block": ((0.5, 1), (0, 0.5)),
    "layer": ((0, 2), (0, 0.5)),
    "ring": ((0, 2), (0, 0.5)),
    "filter": ((1, 1.5), (0.5, 1)),
    "rotor": ((0.5, 1), (0.5, 1)),
    "downstream": ((1, 2), (0, 1)),
}
BAFFLES = {"along the flow": ((1, 1.5), (0.5, 0.5)), "across the flow": ((1.5, 1.5), (0, 0.5))}
MIDDLE = ((1, 1), (0, 1))
# The centre and the radius of an MRF zone that no mesh follows.
CIRCLE = ((0.57, 0.51), 0.29)

SHAPES_2D = ("box", "stretched box", "quadrilaterals", "stretched", "skewed", "triangles")
SHAPES_2D += ("polygons",)
SHAPES_3D = ("3D box", "hexahedra", "prisms", "tetrahedra", "mixed", "polyhedra")
BOXES = ("box", "stretched box", "3D box")  # These use `mesh.box`, and the others a file.
AXISYMMETRIC = ("axisymmetric", "swirl")
STEADY = ("steady", "simple", "simplec", "simpler", "newton", "single grid")
IMPLICIT = ("bdf2", "bdf2 by simplec", "bdf2 by newton", "euler", "crank-nicolson")
EXPLICIT = ("explicit", "adams-bashforth")
TWO_EQUATION = ("k-omega-sst", "k-epsilon", "k-omega", "realizable-k-epsilon")
RANS = (*TWO_EQUATION, "spalart-allmaras")
LES = ("smagorinsky", "wale", "spalart-allmaras-ddes")
THROUGH_FLOW = ("inlet and outlet", "inlet and pressure", "inlet and outflow", "far field")
THROUGH_FLOW += ("pressure difference", "total pressure", "inlet table", "synthetic eddies")


class Layout:
    """Expressions and vectors in the duct of one case. Its speed is of order 1."""

    def __init__(self, features):
        self.features = features
        self.dim = 3 if self.has("cells", *SHAPES_3D) else 2
        self.is_box = self.has("cells", *BOXES)
        self.is_bend = self.has("geometry", "bend")
        self.is_axisymmetric = self.has("geometry", *AXISYMMETRIC)
        self.is_steady = self.has("method", *STEADY)
        self.is_turbulent = not self.has("turbulence", "laminar")
        self.is_open = self.has("drive", *THROUGH_FLOW)
        self.radius = f"hypot(x, y + {BEND_RADIUS})"
        self.height = f"({self.radius} - {BEND_RADIUS})" if self.is_bend else "y"
        length = f"(atan2(x, y + {BEND_RADIUS}) / {BEND_RATE})" if self.is_bend else "x"
        self.wave = f"sin(pi * {length} + 1)"  # It has the duct's period.
        self.viscosity = 0.06
        # Sources and driving forces scale with the effective viscosity, to keep the fields' sizes.
        self.mixing = 0.06
        if self.is_turbulent:
            self.viscosity = 3e-4
            self.mixing = 0.004
        if self.is_turbulent and self.is_open:
            self.viscosity = 2e-3

    def has(self, factor, *levels):
        return self.features[factor] in levels

    def vector(self, *components):
        return list(components[: self.dim])

    def along(self, size):
        """A vector along the duct, whose size is a number or an expression."""
        if not self.is_bend:
            return self.vector(size, 0, 0)
        scale = f"({size}) / {self.radius}"
        return self.vector(f"{scale} * (y + {BEND_RADIUS})", f"-{scale} * x", 0)

    def point(self, x, y):
        """The place of a point of the straight duct."""
        if not self.is_bend:
            return self.vector(x, y, 0.4)
        radius = BEND_RADIUS + y
        angle = BEND_RATE * x
        return self.vector(radius * math.sin(angle), radius * math.cos(angle) - BEND_RADIUS, 0.4)

    def about_the_bend(self, speed):
        """A `rotation` table whose positive speed moves along the duct."""
        return {"speed": speed, "axis": [0, 0, -1], "origin": self.vector(0, -BEND_RADIUS, 0)}

    def zone(self, name, **keys):
        """The change that adds a material. A mesh file names its zones, and a box cannot."""
        if self.is_box:
            (left, right), (bottom, top) = ZONES[name]
            keys["where"] = f"{left} < x < {right} and {bottom} < y < {top}"
        return {f"material.{name}": keys}

    def inflow(self, key, value):
        """The changes that give a value to whatever enters the duct."""
        sides = ["xmin"] if self.is_open else []
        if self.has("drive", "far field"):
            sides.append("xmax")
        return {f"boundary.{side}.{key}": value for side in sides}
