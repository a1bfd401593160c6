"""The `[mesh]` table of a case: where the mesh comes from."""

from dataclasses import dataclass
from pathlib import Path

from parfv.errors import InputError, about
from parfv.mesh.box import Box
from parfv.mesh.elements import Elements
from parfv.mesh.formats import read_elements
from parfv.mesh.model import Mesh, connect


@dataclass
class MeshSource:
    file: str | None = None
    box: Box | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if (self.file is None) == (self.box is None):
            raise InputError('give either file = "NAME.msh" or box = { size = ..., cells = ... }.')
        if not 1e-30 < self.scale < 1e30:
            raise InputError("scale must be positive. For a file in millimetres, give 0.001.")

    def elements(self, folder: Path = Path()) -> Elements:
        """A file's path is relative to `folder`."""
        elements = self.box.elements() if self.box else read_elements(folder / (self.file or ""))
        elements.points = elements.points * self.scale
        return elements

    def load(self, folder: Path) -> Mesh:
        with about("mesh.box" if self.box else folder / (self.file or "")):
            return connect(self.elements(folder))
