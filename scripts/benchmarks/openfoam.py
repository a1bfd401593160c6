"""The peer: OpenFOAM (Debian's `openfoam` package) on the same problem as parfv."""

import os
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from parfv.arrays import Floats
from parfv.expression import Vector
from parfv.mesh.box import Box
from parfv.mesh.formats import read_elements

ENVIRONMENT = {
    "WM_PROJECT_DIR": "/usr/share/openfoam",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",  # the same quick start of MPI that parfv gives itself
}
SAVE_EVERY = 10  # iterations, while calibrating
_LINEAR = {
    "GAMG": {"solver": "GAMG", "smoother": "GaussSeidel"},
    "smooth": {"solver": "smoothSolver", "smoother": "symGaussSeidel"},
    "Krylov": {"solver": "PBiCGStab", "preconditioner": "DILU"},
}
_CELL_TYPES = {(2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 6): "wedge"}


@dataclass(frozen=True)
class Settings:
    """SIMPLEC with linear upwind, each linear system reduced tenfold."""

    relaxation: float
    iterations: int
    momentum: str = "GAMG"
    step: float = 0.0  # with one, `iterations` steps of icoFoam: PISO, backward and central


class Peer:
    """An OpenFOAM case made from a parfv one, with walls, inlets and outlets at unit density."""

    def __init__(self, case: dict[str, Any], folder: Path) -> None:
        self.case, self.folder = case, folder
        self._write_controls(Settings(0.9, 1), 1)
        if "box" in case["mesh"]:
            self._block_mesh(Box(**case["mesh"]["box"]))
        else:
            self._import_mesh(Path(case["mesh"]["file"]))
        self._write_fields()

    def seconds(self, settings: Settings, ranks: int = 1) -> float:
        """The wall time of the solver's whole process. Decomposing is not counted."""
        self._write_controls(settings, settings.iterations)
        command = ["icoFoam" if settings.step else "simpleFoam"]
        if ranks > 1:
            split = {"numberOfSubdomains": ranks, "method": "simple"}
            self._write("system/decomposeParDict", split | {"coeffs": {"n": f"({ranks} 1 1)"}})
            self._run("decomposePar", "-force")
            command = ["mpirun", "-n", str(ranks), *command, "-parallel"]
        began = time.perf_counter()
        self._run(*command)
        return time.perf_counter() - began

    def calibrate(self, settings: Settings) -> tuple[int, float] | None:
        """The iterations and seconds until the velocity stays within 1e-4 of its final value.

        None if it diverges, or has not settled well before `settings.iterations`.
        """
        self._write_controls(settings, SAVE_EVERY)
        try:
            log = self._run("simpleFoam")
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

    def _run(self, *command: str) -> str:
        done = subprocess.run(
            command, cwd=self.folder, env=os.environ | ENVIRONMENT, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed: {done.stdout[-800:]}{done.stderr[-800:]}")
        return done.stdout

    def _write(self, name: str, entries: dict[str, Any], kind: str = "dictionary") -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = {"version": 2.0, "format": "ascii", "class": kind, "object": path.name}
        path.write_text(_dictionary({"FoamFile": header} | entries))

    def _write_controls(self, settings: Settings, save_every: int) -> None:
        step = settings.step or 1
        times = {"startFrom": "startTime", "startTime": 0, "deltaT": step, "stopAt": "endTime"}
        output = {"writeControl": "timeStep", "writeInterval": save_every, "writePrecision": 12}
        output["writeFormat"] = "binary" if settings.iterations > 1 else "ascii"
        self._write("system/controlDict", times | output | {"endTime": step * settings.iterations})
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
        self._write("system/fvSchemes", schemes)
        tenfold = {"tolerance": 1e-12, "relTol": 0.1}
        solution = {
            "solvers": {"p": _LINEAR["GAMG"] | tenfold, "U": _LINEAR[settings.momentum] | tenfold},
            "SIMPLE": {"consistent": "yes", "pRefCell": 0, "pRefValue": 0},
            "relaxationFactors": {"equations": {"U": settings.relaxation}},
        }
        if settings.step:
            solvers = {
                "p": _LINEAR["GAMG"] | tenfold,
                "U": _LINEAR["smooth"] | tenfold | {"relTol": 1e-3},
            }
            solvers["pFinal"] = solvers["p"] | {"relTol": 0.01}
            solution = {
                "solvers": solvers,
                "PISO": {"nCorrectors": 2, "pRefCell": 0, "pRefValue": 0},
            }
        self._write("system/fvSolution", solution)

    def _condition(self, name: str) -> dict[str, Any]:
        tables = self.case["boundary"]
        return tables.get(name, tables["default"]) if name != "flat" else {"type": "empty"}

    def _block_mesh(self, box: Box) -> None:
        dim = len(box.size)
        brick = Box([*box.size, 1][:3], [1, 1, 1]).elements()
        patches = {name: faces.items for name, faces in brick.groups.items()}
        sides = {name: _list([_list(face)]) for name, face in patches.items()}
        if dim == 2:
            del sides["zmin"], sides["zmax"]
        boundary = [f"{name} {{type patch; faces {faces};}}" for name, faces in sides.items()]
        block = (
            f"hex {_list(brick.corners.items)} {_list([*box.cells, 1][:3])} simpleGrading (1 1 1)"
        )
        entries = {
            "vertices": _list(map(_list, brick.points)),
            "blocks": _list([block]),
            "boundary": _list(boundary),
            "defaultPatch": {"name": "flat", "type": "empty"},
        }
        self._write("system/blockMeshDict", entries)
        self._run("blockMesh")
        self.dim, self.names = dim, [*sides, "flat"][:6]

    def _import_mesh(self, path: Path) -> None:
        """Triangles are extruded into one layer of prisms, and cells renumbered for locality."""
        mesh = read_elements(path)
        self.dim, points = mesh.points.shape[1], mesh.points
        cells = mesh.corners.items.reshape(len(mesh.corners), -1)
        groups = {name: faces.items.reshape(len(faces), -1) for name, faces in mesh.groups.items()}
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
        self._run("gmshToFoam", "mesh.msh")
        self._run("renumberMesh", "-overwrite")
        boundary = self.folder / "constant/polyMesh/boundary"
        boundary.write_text(re.sub(r"(flat\s*\{\s*type\s+)patch", r"\1empty", boundary.read_text()))
        self.names = list(groups)

    def _face_centres(self, name: str) -> Floats:
        def rows(file: str) -> list[str]:
            return re.findall(
                r"\(([-+\de. ]+)\)", (self.folder / "constant/polyMesh" / file).read_text()
            )

        text = (self.folder / "constant/polyMesh/boundary").read_text()
        found = re.search(rf"\b{name}\s*\{{[^}}]*nFaces\s+(\d+);\s*startFace\s+(\d+)", text)
        assert found
        points = np.loadtxt(rows("points"))
        faces = np.loadtxt(rows("faces")[int(found[2]) :][: int(found[1])], dtype=int, ndmin=2)
        return points[faces].mean(axis=1)[:, : self.dim]

    def _write_fields(self) -> None:
        velocity, pressure, self._given_speed = {}, {}, 0.0
        for name in self.names:
            table = self._condition(name)
            if table["type"] == "empty":
                velocity[name] = pressure[name] = table
            elif table["type"] == "outlet":
                velocity[name] = {"type": "zeroGradient"}
                pressure[name] = {"type": "fixedValue", "value": "uniform 0"}
            else:
                given = Vector(table.get("velocity", [0] * self.dim))
                values = given(
                    np.zeros((1, self.dim)) if given.uniform else self._face_centres(name)
                )
                self._given_speed = max(self._given_speed, abs(values).max())
                vectors = [_list([*row, 0][:3]) for row in values]
                listed = f"nonuniform List<vector> {len(vectors)}{_list(vectors)}"
                value = f"uniform {vectors[0]}" if given.uniform else listed
                velocity[name] = {"type": "fixedValue", "value": value}
                pressure[name] = {"type": "zeroGradient"}
        for name, kind, units, rest, patches in (
            ("U", "volVectorField", "[0 1 -1 0 0 0 0]", "(0 0 0)", velocity),
            ("p", "volScalarField", "[0 2 -2 0 0 0 0]", "0", pressure),
        ):
            entries = {
                "dimensions": units,
                "internalField": f"uniform {rest}",
                "boundaryField": patches,
            }
            self._write(f"0/{name}", entries, kind)
        fluid = {"transportModel": "Newtonian", "nu": self.case["fluid"]["viscosity"]}
        self._write("constant/transportProperties", fluid)
        self._write("constant/turbulenceProperties", {"simulationType": "laminar"})


def _dictionary(entries: dict[str, Any]) -> str:
    return "".join(
        f"{key}\n{{\n{_dictionary(value)}}}\n" if isinstance(value, dict) else f"{key} {value};\n"
        for key, value in entries.items()
    )


def _list(items: Any) -> str:
    return "(" + " ".join(map(str, items)) + ")"
