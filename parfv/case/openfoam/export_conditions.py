"""A flow's boundary conditions, face by face, as OpenFOAM's patches and conditions."""

import re
from typing import Any

import numpy as np

from parfv.arrays import Floats, Ints, in_3d
from parfv.case.openfoam.boundaries import PER_GRAIN
from parfv.physics.flow import Flow
from parfv.physics.turbulence.model import Turbulence

Faces = dict[str, Any]  # Arrays over the boundary faces. Those of a field are called "FIELD KEY".
# Of the types that fit a face, the last holds.
_TYPES = (
    *("zeroGradient", "fixedGradient", "inletOutlet"),
    *("pressureInletOutletVelocity", "fixedValue", "slip"),
)
_ON_WALLS = {"k": "kqRWallFunction", "epsilon": "epsilonWallFunction", "omega": "omegaWallFunction"}
_ROUGHNESS_CONSTANT = 0.5
_NO_PATCH_NAMES = ("FoamFile", "frontAndBack", "inf", "nan", "infinity")


def boundary_faces(flow: Flow) -> Faces:
    """This rank's faces, with the conditions as they last were."""
    grid = flow.grid
    outer, count = slice(grid.interior, None), len(grid.zone)
    faces: Faces = {"zone": grid.zone, "is_wall": np.isin(np.arange(count), flow.problem.walls)}
    faces["centre"] = grid.face_centre[outer]
    faces["inside"] = grid.centre[grid.owner[outer]]
    faces["roughness"] = np.zeros(count)
    for model in flow.models:
        if isinstance(model, Turbulence):
            faces["roughness"][flow.problem.walls] = model.closure.walls.roughness
    for name, field in flow.fields.items():
        given, values = field.conditions, field.on_boundary
        gradient = np.zeros(count)
        if name == "p":
            values = flow.wall_pressure(np.arange(count)) / flow.problem.density
        elif name != "U":
            gradient = given.value / np.broadcast_to(field.diffusivity, grid.faces)[outer]
        # A surface that exchanges with its surroundings keeps the value that it has.
        held = given.transfer > 0
        fitting = [gradient != 0, given.retained == 0, given.normal > 0, held, given.mirror > 0]
        faces[f"{name} type"] = (np.array(fitting).T * np.arange(1, 6)).max(axis=1, initial=0)
        faces |= {f"{name} value": values, f"{name} gradient": gradient}
        faces[f"{name} entering"] = given.entering
    return faces


def patches_of(faces: Faces, zone_names: list[tuple[str, ...]]) -> tuple[Ints, list[str]]:
    """Each face's patch, and their names. A boundary is split where its conditions differ."""
    boundaries = list(dict.fromkeys(names[0] for names in zone_names if names))
    place = {name: index for index, name in enumerate(boundaries)}
    boundary = np.array([place[names[0]] if names else 0 for names in zone_names])[faces["zone"]]
    traits = [boundary, faces["is_wall"], faces["roughness"] > 0, faces["rotates"]]
    for key in (key for key in faces if key.endswith(" type")):
        traits.append(np.maximum(faces[key], 1))  # A gradient of zero is a gradient too.
    kinds, patch = np.unique(np.column_stack(traits), axis=0, return_inverse=True)
    given = [boundaries[kind[0]] for kind in kinds]
    # A name that OpenFOAM can hold as it is goes to its own boundary.
    reserved = {name for name in given if _word(name) == name}
    names: dict[str, None] = {}
    for own in given:
        name, number = _word(own), 1
        while name in names or name in _NO_PATCH_NAMES or (name in reserved and name != own):
            number += 1
            name = f"{_word(own)}_{number}"
        names[name] = None
    return patch.ravel(), list(names)


def _word(name: str) -> str:
    word = re.sub(r"\W", "_", name)
    return f"_{word}" if word[:1].isdigit() or not word else word


def field_values(values: Floats) -> Any:
    values = in_3d(values)
    if (values != values[0]).any():
        return values
    numbers = " ".join(map(repr, np.ravel(values[0]).tolist()))
    return f"uniform ({numbers})" if values.ndim > 1 else f"uniform {numbers}"


def condition(name: str, faces: Faces, chosen: Ints, is_modelled: bool = False) -> dict[str, Any]:
    """That of a field on a patch. `is_modelled` tells a field of the turbulence from a scalar."""

    def of(key: str) -> Any:
        return field_values(faces[f"{name} {key}"][chosen])

    if is_modelled and name in _ON_WALLS and faces["is_wall"][chosen[0]]:
        return {"type": _ON_WALLS[name], "value": of("value")}
    kind = _TYPES[faces[f"{name} type"][chosen].max()]
    if kind in ("zeroGradient", "slip"):
        return {"type": kind}
    entries = {"type": kind, "value": of("value")}
    if kind == "fixedGradient":
        entries["gradient"] = of("gradient")
    elif kind == "inletOutlet":
        entries["inletValue"] = of("entering")
    return entries


def eddy_viscosity_condition(faces: Faces, chosen: Ints, has_k: bool) -> dict[str, Any]:
    entries: dict[str, Any] = {"type": "calculated", "value": "uniform 0"}
    if not faces["is_wall"][chosen[0]]:
        return entries
    if not faces["roughness"][chosen[0]]:
        return entries | {"type": "nutUSpaldingWallFunction"}
    height = faces["roughness"][chosen] / (PER_GRAIN * _ROUGHNESS_CONSTANT)
    if has_k:
        grains = {"Ks": field_values(height), "Cs": f"uniform {_ROUGHNESS_CONSTANT}"}
        return entries | {"type": "nutkRoughWallFunction", **grains}
    return entries | {
        "type": "nutURoughWallFunction",
        "roughnessHeight": float(height.mean()),
        "roughnessConstant": _ROUGHNESS_CONSTANT,
        "roughnessFactor": 1,
    }
