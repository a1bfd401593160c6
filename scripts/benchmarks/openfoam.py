"""The peer: an OpenFOAM case for the same problem as a parfv one."""

import re
import time
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from parfv.arrays import Floats
from parfv.expression import Expression, Vector
from parfv.mesh.box import Box
from parfv.mesh.formats import read_elements
from parfv.mesh.refine import refine
from scripts.benchmarks.foam import EDDIES, Foam, Settings, bracketed
from tests.problems import box, cavity
from tests.writers import by_gmsh

_MODELS = {"k-omega-sst": "kOmegaSST", "spalart-allmaras": "SpalartAllmaras"}
_SA_START = 1000  # times ν. From the inlet's ν̃ it needs longer, or diverges
SAVE_EVERY = 10  # iterations, while calibrating
_CELL_TYPES = {(2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 6): "wedge"}
_CELL_TYPES[3, 8] = "hexahedron"


class Peer(Foam):
    """At unit density and with linear upwind: laminar, with SST or with Spalart-Allmaras."""

    def __init__(self, case: dict[str, Any], folder: Path) -> None:
        super().__init__(folder)
        self.case, self._model = case, case.get("turbulence", {}).get("model")
        self.write_controls(Settings(0.9, 1), 1)
        if "box" in case["mesh"]:
            self._block_mesh(Box(**case["mesh"]["box"]))
        else:
            self._import_mesh(Path(case["mesh"]["file"]))
        self._write_fields()

    def calibrate(self, settings: Settings) -> tuple[int, float] | None:
        """The iterations and seconds until the velocity stays within 1e-4 of its final value.

        None if it diverges, or has not settled well before `settings.iterations`.
        """
        self.write_controls(settings, SAVE_EVERY)
        try:
            log = self.run("simpleFoam")
        except RuntimeError:
            return None
        final = self.velocity(settings.iterations)
        bar = 1e-4 * max(np.linalg.norm(final.reshape(-1, 3), axis=1).max(), self._given_speed)
        saved = range(SAVE_EVERY, settings.iterations, SAVE_EVERY)
        off = [step for step in saved if not abs(self.velocity(step) - final).max() < bar]
        needed = max(off, default=0) + SAVE_EVERY
        if needed > 0.75 * settings.iterations:
            return None
        return needed, float(re.findall(r"ExecutionTime = (\S+)", log)[needed - 1])

    def velocity(self, step: float) -> Floats:
        data = (self.folder / f"{step:g}" / "U").read_bytes()
        header = re.search(rb"List<vector>\s*(\d+)\s*\(", data)
        assert header
        return np.frombuffer(data, float, 3 * int(header[1]), header.end())

    def write_controls(
        self, settings: Settings, save_every: int, more: dict[str, Any] | None = None
    ) -> None:
        super().write_controls(settings, save_every, more)
        correction = "orthogonal" if "box" in self.case["mesh"] else "corrected"
        convection = {"div(phi,U)": "bounded Gauss linearUpwind grad(U)"}
        defaults = {
            "ddt": "backward" if settings.step else "steadyState",
            "grad": "Gauss linear",
            "div": "Gauss linear",
            "laplacian": f"Gauss linear {correction}",
            "interpolation": "linear",
            "snGrad": correction,
        }
        schemes = {f"{term}Schemes": {"default": scheme} for term, scheme in defaults.items()}
        schemes["divSchemes"] |= {} if settings.step else convection
        schemes["divSchemes"] |= {f"div(phi,{name})": "bounded Gauss upwind" for name in EDDIES}
        self.write("system/fvSchemes", schemes | {"wallDist": {"method": "meshWave"}})

    def _condition(self, name: str) -> dict[str, Any]:
        tables = self.case["boundary"]
        return tables.get(name) or tables["default"] if name != "flat" else {"type": "empty"}

    def _block_mesh(self, box: Box) -> None:
        dim = len(box.size)
        brick = Box([*box.size, 1][:3], [1, 1, 1]).elements()
        patches = {name: faces.items for name, faces in brick.groups.items()}
        sides = {name: bracketed([bracketed(face)]) for name, face in patches.items()}
        if dim == 2:
            del sides["zmin"], sides["zmax"]
        boundary = [f"{name} {{type patch; faces {faces};}}" for name, faces in sides.items()]
        cells = bracketed([*box.cells, 1][:3])
        block = f"hex {bracketed(brick.corners.items)} {cells} simpleGrading (1 1 1)"
        entries = {
            "vertices": bracketed(map(bracketed, brick.points)),
            "blocks": bracketed([block]),
            "boundary": bracketed(boundary),
            "defaultPatch": {"name": "flat", "type": "empty"},
        }
        self.write("system/blockMeshDict", entries)
        self.run("blockMesh")
        self.dim, self.names = dim, [*sides, "flat"][:6]

    def _import_mesh(self, path: Path) -> None:
        """A plane mesh is extruded into one layer, and cells renumbered for locality."""
        mesh = read_elements(path)
        for _ in range(self.case["mesh"].get("refine", 0)):
            mesh = refine(mesh, False).elements
        self.dim, points = mesh.points.shape[1], mesh.points
        cells = mesh.corners.items.reshape(len(mesh.corners), -1)
        groups = {name: faces.items.reshape(len(faces), -1) for name, faces in mesh.groups.items()}
        for name, table in self.case["boundary"].items():
            if "where" in table:
                faces, chooses = np.vstack(list(groups.values())), Expression(table["where"])
                groups = {n: f[chooses(points[f].mean(axis=1)) == 0] for n, f in groups.items()}
                groups[name] = faces[chooses(points[faces].mean(axis=1)) != 0]
        if self.dim == 2:
            lift = len(points)
            points = np.vstack([np.insert(points, 2, z, axis=1) for z in (0, 0.01)])
            groups = {
                name: np.hstack([ends, ends[:, ::-1] + lift]) for name, ends in groups.items()
            }
            groups["flat"] = np.vstack([cells, cells + lift])
            cells = np.hstack([cells, cells + lift])
        blocks = [(2, name, faces) for name, faces in groups.items()] + [(3, "fluid", cells)]
        tags = [np.full(len(rows), tag) for tag, (_, _, rows) in enumerate(blocks, 1)]
        converted = meshio.Mesh(
            points,
            [(_CELL_TYPES[dim, rows.shape[1]], rows) for dim, _, rows in blocks],
            cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
            field_data={name: np.array([tag, dim]) for tag, (dim, name, _) in enumerate(blocks, 1)},
        )
        meshio.gmsh.write(self.folder / "mesh.msh", converted, "2.2", binary=False)
        self.run("gmshToFoam", "mesh.msh")
        self.run("renumberMesh", "-overwrite")
        boundary = self.folder / "constant/polyMesh/boundary"
        boundary.write_text(re.sub(r"(flat\s*\{\s*type\s+)patch", r"\1empty", boundary.read_text()))
        for name in (name for name in groups if self._condition(name)["type"] == "wall"):
            boundary.write_text(
                re.sub(rf"(\s{name}\s*\{{\s*type\s+)patch", r"\1wall", boundary.read_text())
            )
        self.names = list(groups)

    def _face_centres(self, name: str) -> Floats:
        def rows(file: str) -> list[str]:
            return re.findall(
                r"\(([-+\de. ]+)\)", (self.folder / "constant/polyMesh" / file).read_text()
            )

        points = np.loadtxt(rows("points"))
        faces = np.loadtxt(rows("faces")[self._faces(name)], dtype=int, ndmin=2)
        return points[faces].mean(axis=1)[:, : self.dim]

    def _write_fields(self) -> None:
        velocity, pressure, self._given_speed = {}, {}, 0.0
        for name in self.names:
            table = self._condition(name)
            if table["type"] in ("empty", "symmetry"):
                velocity[name] = pressure[name] = {
                    "type": table["type"].replace("symmetry", "slip")
                }
            elif table["type"] == "outlet":
                velocity[name] = {"type": "zeroGradient"}
                pressure[name] = {"type": "fixedValue", "value": "uniform 0"}
            else:
                given = Vector(table.get("velocity", [0] * self.dim))
                values = given(
                    np.zeros((1, self.dim)) if given.uniform else self._face_centres(name)
                )
                self._given_speed = max(self._given_speed, abs(values).max())
                vectors = [bracketed([*row, 0][:3]) for row in values]
                listed = f"nonuniform List<vector> {len(vectors)}{bracketed(vectors)}"
                value = f"uniform {vectors[0]}" if given.uniform else listed
                velocity[name] = {"type": "fixedValue", "value": value}
                pressure[name] = {"type": "zeroGradient"}
        start = self.case.get("initial", {}).get("velocity", [0] * self.dim)
        self._write_field("U", "[0 1 -1 0 0 0 0]", bracketed([*start, 0][:3]), velocity)
        self._write_field("p", "[0 2 -2 0 0 0 0]", 0, pressure)
        nu = _number(self.case["fluid"]["viscosity"])
        self.write("constant/transportProperties", {"transportModel": "Newtonian", "nu": nu})
        model = {
            "simulationType": "RAS",
            "RAS": {"RASModel": _MODELS.get(self._model), "turbulence": "on"},
        }
        laminar = {"simulationType": "laminar"}
        self.write("constant/turbulenceProperties", model if self._model else laminar)
        if self._model:
            self._write_turbulence(nu)

    def _write_field(self, name: str, units: str, start: Any, patches: dict[str, Any]) -> None:
        entries = {
            "dimensions": units,
            "internalField": f"uniform {start}",
            "boundaryField": patches,
        }
        self.write(f"0/{name}", entries, "volVectorField" if name == "U" else "volScalarField")

    def _write_turbulence(self, nu: float) -> None:
        """The inlet's values, and the wall functions that hold at any y⁺."""
        inlet = next(t for t in self.case["boundary"].values() if t["type"] == "inlet")
        if "nu_tilde" in inlet:
            fields = [("nuTilda", "[0 2 -1 0 0 0 0]", _number(inlet["nu_tilde"]), "fixedValue")]
        else:
            k = inlet.get("k") or 1.5 * (inlet["intensity"] * self._given_speed) ** 2
            fields = [
                ("k", "[0 2 -2 0 0 0 0]", k, "kqRWallFunction"),
                ("omega", "[0 0 -1 0 0 0 0]", inlet.get("omega", k / 10 / nu), "omegaWallFunction"),
            ]
        fields.append(("nut", "[0 2 -1 0 0 0 0]", 10 * nu, "nutUSpaldingWallFunction"))
        walls = [name for name in self.names if self._condition(name)["type"] == "wall"]
        for name, units, value, on_walls in fields:
            types = {"wall": on_walls, "inlet": "fixedValue", "empty": "empty"}
            other = "calculated" if name == "nut" else "zeroGradient"
            patches = {
                n: {
                    "type": types.get(self._condition(n)["type"], other),
                    "value": f"uniform {0 if name == 'nuTilda' and n in walls else value}",
                }
                for n in self.names
            }
            start = _SA_START * nu if name == "nuTilda" else value
            self._write_field(name, units, start, patches)

    def along(self, name: str, step: int) -> tuple[Floats, Floats]:
        """The x of a wall's faces, in order, and the velocity along x in the cells beside them."""
        text = (self.folder / "constant/polyMesh/owner").read_text()
        owner = np.array(text[text.rindex("(") + 1 : text.rindex(")")].split(), int)
        x = self._face_centres(name)[:, 0]
        return np.sort(x), self.velocity(step)[::3][owner[self._faces(name)]][np.argsort(x)]

    def _faces(self, name: str) -> slice:
        text = (self.folder / "constant/polyMesh/boundary").read_text()
        found = re.search(rf"\b{name}\s*\{{[^}}]*nFaces\s+(\d+);\s*startFace\s+(\d+)", text)
        assert found
        return slice(int(found[2]), int(found[2]) + int(found[1]))


def conversion_seconds(path: Path, folder: Path) -> float:
    """Those that gmshToFoam takes for a mesh."""
    peer = Peer(cavity(box(1, 1, 1)), folder)
    by_gmsh(folder / "mesh.msh2", path)
    began = time.perf_counter()
    peer.run("gmshToFoam", "mesh.msh2")
    return time.perf_counter() - began


def _number(given: float | str) -> float:
    return float(Expression(given)(np.zeros((1, 1)))[0])
