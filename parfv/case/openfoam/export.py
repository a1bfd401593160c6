"""A case that did not come from OpenFOAM, as one: its mesh, its conditions and its properties."""

from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, in_3d
from parfv.case.model import Case
from parfv.case.openfoam.physics import LES_MODELS, MODELS
from parfv.errors import InputError
from parfv.foamfile.entries import Units, file_text
from parfv.fv.conditions import Condition
from parfv.mesh.formats.polymesh import write_polymesh
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.flow import Flow

# Every file that an export may have outside its time folders.
FILES = [
    *(Path("system", name) for name in ("controlDict", "fvSchemes", "fvSolution")),
    *(Path("constant", name) for name in ("transportProperties", "turbulenceProperties")),
    *(Path("constant", name) for name in ("fvOptions", "MRFProperties", "g")),
    *(Path("constant/polyMesh", name) for name in ("points", "faces", "owner", "neighbour")),
    *(Path("constant/polyMesh", name) for name in ("boundary", "cellZones")),
]
_UNITS = {"U": "0 1 -1 0", "p": "0 2 -2 0", "T": "0 0 0 1", "k": "0 2 -2 0", "epsilon": "0 2 -3 0"}
_UNITS |= {"omega": "0 0 -1 0", "nuTilda": "0 2 -1 0", "nut": "0 2 -1 0"}
_ON_WALLS = {"k": "kqRWallFunction", "epsilon": "epsilonWallFunction", "omega": "omegaWallFunction"}
_ON_WALLS |= {"nut": "nutUSpaldingWallFunction"}
_SCHEMES = {
    "gradSchemes": {"default": "Gauss linear"},
    "divSchemes": {
        "default": "Gauss upwind",
        "div(phi,U)": "Gauss linearUpwind grad(U)",
        "div((nuEff*dev2(T(grad(U)))))": "Gauss linear",
    },
    "laplacianSchemes": {"default": "Gauss linear corrected"},
    "interpolationSchemes": {"default": "linear"},
    "snGradSchemes": {"default": "corrected"},
    "wallDist": {"method": "meshWave"},
}
_TENFOLD = {"tolerance": 1e-9, "relTol": 0.1, "smoother": "symGaussSeidel"}
_SOLUTION = {
    "solvers": {
        '".*"': {"solver": "smoothSolver"} | _TENFOLD,
        '"p|pFinal"': {"solver": "GAMG"} | _TENFOLD,
    },
    **dict.fromkeys(
        ("SIMPLE", "PIMPLE"), {"consistent": "yes", "nCorrectors": 2, "pRefCell": 0, "pRefValue": 0}
    ),
}


def check(case: Case, flow: Flow) -> None:
    for what, present in {
        "a mesh that is 1D or revolved": flow.grid.dim == 1 or flow.grid.curvature,
        "periodic boundaries": case.partners,
        "solids": flow.problem.walled,
    }.items():
        if present:
            raise InputError(
                f'output.formats has "openfoam", which cannot hold {what} unless the mesh is that '
                "of an OpenFOAM case, unchanged. Remove the format."
            )


def write_case(case: Case, domain: Domain, flow: Flow, out: Path) -> None:
    """Its start holds the conditions as they last were, and no values in the cells."""
    grid, outer = flow.grid, slice(flow.grid.interior, None)
    is_wall = np.isin(np.arange(len(grid.zone)), flow.problem.walls)
    # Just inside, the two sides of a thin wall differ.
    columns = {"place": 0.999 * grid.face_centre[outer] + 0.001 * grid.centre[grid.owner[outer]]}
    columns["is_wall"] = is_wall.astype(float)
    for name, field in flow.fields.items():
        given, faces = field.conditions, np.arange(len(grid.zone))
        values = (
            flow.wall_pressure(faces) / flow.problem.density if name == "p" else field.on_boundary
        )
        slope = (
            given.value / np.broadcast_to(field.diffusivity, grid.faces)[outer]
            if name != "U"
            else 0 * values
        )
        for key, array in {
            **dict(zip(Condition._fields, given.arrays, strict=True)),
            "value": values,
            "slope": slope,
        }.items():
            columns[f"{name} {key}"] = array
    shares = world.comm.gather(columns)
    viscosity = world.largest(np.max(flow.problem.velocity.diffusivity)) / flow.problem.density

    def on_root() -> None:
        from scipy.spatial import KDTree

        whole = {key: np.concatenate([share[key] for share in shares or ()]) for key in columns}
        mesh = case.mesh.whole(case.folder, case.roles)
        outside = slice(mesh.interior, None)
        place = 0.999 * mesh.face_centre[outside] + 0.001 * mesh.centre[mesh.owner[outside]]
        order = KDTree(whole["place"]).query(place)[1]
        whole = {key: array[order] for key, array in whole.items()}
        patches = write_polymesh(out / "constant/polyMesh", mesh, whole["is_wall"] > 0)
        for name, (entries, kind) in _files(case, flow, whole, patches, viscosity).items():
            (out / name).parent.mkdir(exist_ok=True)
            (out / name).write_text(file_text(Path(name).name, entries, kind), "utf-8")

    world.on_root(on_root)


def _files(
    case: Case, flow: Flow, faces: dict[str, Floats], patches: dict[str, Ints], viscosity: float
) -> dict[str, tuple[dict[str, Any], str]]:
    eddies: dict[str, Any] = {"simulationType": "laminar"}
    for kind, models in (("RAS", MODELS), ("LES", LES_MODELS)):
        for model, (own, _, _) in models.items():
            if case.turbulence and own == case.turbulence.model:
                width = {"delta": "cubeRootVol"} if kind == "LES" else {}
                given = {f"{kind}Model": model, "turbulence": "on"} | width
                eddies = {"simulationType": kind, kind: given}
    step = case.time.step if case.time else 1
    control = {
        "application": "pimpleFoam" if case.time else "simpleFoam",
        "startFrom": "latestTime",
    }
    control |= {"stopAt": "endTime", "writeControl": "timeStep", "writeInterval": "100"}
    control["endTime"] = str(2 * case.time.end if case.time else 3000)
    control["deltaT"] = str(case.time.end / 1e4 if case.time and step == "auto" else step)
    relaxed = {} if case.time else {"relaxationFactors": {"equations": {'".*"': 0.9}}}
    dictionaries: dict[str, dict[str, Any]] = {
        "system/controlDict": control,
        "system/fvSchemes": {
            "ddtSchemes": {"default": "backward" if case.time else "steadyState"},
            **_SCHEMES,
        },
        "system/fvSolution": {**_SOLUTION, **relaxed},
        "constant/transportProperties": {"transportModel": "Newtonian", "nu": viscosity},
        "constant/turbulenceProperties": eddies,
    }
    files = {name: (entries, "dictionary") for name, entries in dictionaries.items()}
    for own in [*flow.fields, *["nut"] * bool(case.closure)]:
        name = {"nu_tilde": "nuTilda"}.get(own, own)
        entries = {"dimensions": Units(f"[{_UNITS.get(name, '0 0 0 0')} 0 0 0]")}
        entries["internalField"] = "uniform (0 0 0)" if name == "U" else "uniform 0"  # type: ignore[assignment]
        conditions = {patch: _condition(own, faces, chosen) for patch, chosen in patches.items()}
        kind = "volVectorField" if name == "U" else "volScalarField"
        files[f"0/{name}"] = entries | {"boundaryField": conditions}, kind
    return files


def _condition(name: str, faces: dict[str, Floats], chosen: Ints) -> dict[str, Any]:
    def of(key: str) -> Floats:
        return in_3d(faces[f"{name} {key}"][chosen])

    if not len(chosen):
        return {"type": "empty"}
    if name in _ON_WALLS and faces["is_wall"][chosen].all():
        return {"type": _ON_WALLS[name], "value": "uniform 0" if name == "nut" else of("value")}
    if name == "nut":
        return {"type": "calculated", "value": "uniform 0"}
    held = 1.0 * (of("transfer") > 0)  # with a transfer, the surface keeps the value that it has
    if of("mirror").all():
        return {"type": "slip"}
    if held.all():
        return {"type": "fixedValue", "value": of("value")}
    if not (held.any() or of("retained").any()):
        return {"type": "inletOutlet", "inletValue": of("entering"), "value": of("value")}
    if not (held.any() or of("slope").any()):
        return {"type": "zeroGradient"}
    mixed = {"refValue": of("value"), "refGradient": of("slope"), "valueFraction": held}
    return {"type": "mixed", **mixed, "value": of("value")}
