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
from parfv.expression import Expression, Vector
from parfv.mesh.box import Box
from parfv.mesh.formats import read_elements
from tests.problems import box, cavity
from tests.writers import by_gmsh

ENVIRONMENT = {
    "WM_PROJECT_DIR": "/usr/share/openfoam",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_pml": "ob1",  # the same quick start of MPI that parfv gives itself
}
_SST = ("k", "omega")
SAVE_EVERY = 10  # iterations, while calibrating
_LINEAR = {
    "GAMG": {"solver": "GAMG", "smoother": "GaussSeidel"},
    "smooth": {"solver": "smoothSolver", "smoother": "symGaussSeidel"},
    "Krylov": {"solver": "PBiCGStab", "preconditioner": "DILU"},
}
_CELL_TYPES = {(2, 3): "triangle", (2, 4): "quad", (3, 4): "tetra", (3, 6): "wedge"}
_CELL_TYPES[3, 8] = "hexahedron"


@dataclass(frozen=True)
class Settings:
    """SIMPLEC with linear upwind, each linear system reduced tenfold."""

    relaxation: float
    iterations: int
    momentum: str = "GAMG"
    turbulence: float = 0.9  # its relaxation
    step: float = 0.0  # with one, `iterations` steps of icoFoam: PISO, backward and central


class Peer:
    """An OpenFOAM case made from a parfv one, at unit density, laminar or with SST."""

    def __init__(self, case: dict[str, Any], folder: Path) -> None:
        self.case, self.folder, self._turbulent = case, folder, "turbulence" in case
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
        schemes["divSchemes"] |= {f"div(phi,{name})": "bounded Gauss upwind" for name in _SST}
        self._write("system/fvSchemes", schemes | {"wallDist": {"method": "meshWave"}})
        tenfold = {"tolerance": 1e-12, "relTol": 0.1}
        solution: dict[str, Any] = {
            "solvers": {"p": _LINEAR["GAMG"] | tenfold, "U": _LINEAR[settings.momentum] | tenfold},
            "SIMPLE": {"consistent": "yes", "pRefCell": 0, "pRefValue": 0},
            "relaxationFactors": {"equations": {"U": settings.relaxation}},
        }
        for name in _SST:
            solution["solvers"][name] = _LINEAR[settings.momentum] | tenfold
            solution["relaxationFactors"]["equations"][name] = settings.turbulence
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
                vectors = [_list([*row, 0][:3]) for row in values]
                listed = f"nonuniform List<vector> {len(vectors)}{_list(vectors)}"
                value = f"uniform {vectors[0]}" if given.uniform else listed
                velocity[name] = {"type": "fixedValue", "value": value}
                pressure[name] = {"type": "zeroGradient"}
        self._write_field("U", "[0 1 -1 0 0 0 0]", "(0 0 0)", velocity)
        self._write_field("p", "[0 2 -2 0 0 0 0]", 0, pressure)
        nu = float(Expression(self.case["fluid"]["viscosity"])(np.zeros((1, 1)))[0])
        self._write("constant/transportProperties", {"transportModel": "Newtonian", "nu": nu})
        model = {"simulationType": "RAS", "RAS": {"RASModel": "kOmegaSST", "turbulence": "on"}}
        self._write(
            "constant/turbulenceProperties",
            model if self._turbulent else {"simulationType": "laminar"},
        )
        if self._turbulent:
            self._write_turbulence(nu)

    def _write_field(self, name: str, units: str, start: Any, patches: dict[str, Any]) -> None:
        entries = {
            "dimensions": units,
            "internalField": f"uniform {start}",
            "boundaryField": patches,
        }
        self._write(f"0/{name}", entries, "volVectorField" if name == "U" else "volScalarField")

    def _write_turbulence(self, nu: float) -> None:
        """The inlet's values, and the wall functions that hold at any y⁺."""
        k = 1.5 * (self.case["boundary"]["inlet"]["intensity"] * self._given_speed) ** 2
        for name, units, value, on_walls in (
            ("k", "[0 2 -2 0 0 0 0]", k, "kqRWallFunction"),
            ("omega", "[0 0 -1 0 0 0 0]", k / (10 * nu), "omegaWallFunction"),
            ("nut", "[0 2 -1 0 0 0 0]", 10 * nu, "nutUSpaldingWallFunction"),
        ):
            types = {"wall": on_walls, "inlet": "fixedValue", "empty": "empty"}
            other = "calculated" if name == "nut" else "zeroGradient"
            patches = {
                n: {
                    "type": types.get(self._condition(n)["type"], other),
                    "value": f"uniform {value}",
                }
                for n in self.names
            }
            self._write_field(name, units, value, patches)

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
    peer._run("gmshToFoam", "mesh.msh2")
    return time.perf_counter() - began


def _dictionary(entries: dict[str, Any]) -> str:
    return "".join(
        f"{key}\n{{\n{_dictionary(value)}}}\n" if isinstance(value, dict) else f"{key} {value};\n"
        for key, value in entries.items()
    )


def _list(items: Any) -> str:
    return "(" + " ".join(map(str, items)) + ")"
