"""The `[mesh]` table of a case: where the mesh comes from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from parfv.errors import InputError, about, place
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.formats import read_elements
from parfv.mesh.model import Mesh, connect

# The dimension that each geometry needs, and the power of the radius that weighs its faces.
GEOMETRIES = {"planar": (0, 0), "axisymmetric": (2, 1), "cylindrical": (1, 1), "spherical": (1, 2)}


@dataclass
class MeshSource:
    file: str | None = None
    box: Box | None = None
    scale: float = 1.0
    geometry: Annotated[str, GEOMETRIES] = "planar"
    axis: Annotated[str, ("x", "y")] | None = None  # of an axisymmetric mesh

    def __post_init__(self) -> None:
        if (self.file is None) == (self.box is None):
            raise InputError('give either file = "NAME.msh" or box = { size = ..., cells = ... }.')
        if not 1e-30 < self.scale < 1e30:
            raise InputError("scale must be positive. For a file in millimetres, give 0.001.")
        if self.geometry == "axisymmetric":
            self.axis = self.axis or "x"
        elif self.axis:
            raise InputError('axis needs geometry = "axisymmetric". Add that, or remove axis.')

    @property
    def radial(self) -> int:
        """The coordinate that is the radius, unless the geometry is planar."""
        return int(self.axis == "x")

    def elements(self, folder: Path = Path()) -> Elements:
        """A file's path is relative to `folder`."""
        elements = self.box.elements() if self.box else read_elements(folder / (self.file or ""))
        elements.points = elements.points * self.scale
        return elements

    def load(self, folder: Path) -> Mesh:
        with about("mesh.box" if self.box else folder / (self.file or "")):
            mesh = connect(self.elements(folder))
            if self.geometry != "planar":
                self._check_radius(mesh)
            return mesh

    def _check_radius(self, mesh: Mesh) -> None:
        if mesh.dim != (dim := GEOMETRIES[self.geometry][0]):
            raise InputError(
                f'mesh.geometry = "{self.geometry}" needs a {dim}D mesh, but this is {mesh.dim}D. '
                "Change either one."
            )
        points = mesh.elements.points[mesh.elements.corners.items]
        radius, name = points[:, self.radial], "xy"[self.radial]
        if radius.min() < -1e-9 * abs(radius).max():
            raise InputError(
                f"this {self.geometry} mesh crosses its axis, {name} = 0: it reaches "
                f"{place(points[radius.argmin()])}. Mesh only the side with {name} ≥ 0."
            )
