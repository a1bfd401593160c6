"""A run's last fields as a time folder, in an output folder that is an OpenFOAM case of its own."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parfv.arrays import Floats, in_3d
from parfv.atomic import replacing
from parfv.case import openfoam
from parfv.case.model import Case
from parfv.case.openfoam import export
from parfv.case.openfoam.folder import Folder
from parfv.errors import InputError
from parfv.foamfile import parser
from parfv.foamfile.entries import Entry, file_text
from parfv.mesh.formats.openfoam import folder_of
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.physics.flow import Flow
from parfv.results.fields import cell_arrays

_MARK = "uniform/parfv"  # in a time folder that parfv wrote, and so may replace
_CONSTRAINTS = ("empty", "wedge", "symmetry", "cyclic")
# The conditions whose `value` only follows the cell beside it.
_FOLLOWING = (
    "inletOutlet",
    "pressureInletOutletVelocity",
    "kqRWallFunction",
    "epsilonWallFunction",
    "omegaWallFunction",
    "fixedFluxPressure",
)


def origin_of(case: Case) -> Path | None:
    """The OpenFOAM case whose mesh this is, unchanged."""
    mesh, file = case.mesh, case.mesh.origin(case.folder)
    folder = isinstance(file, Path) and folder_of(file)
    if not folder or mesh.refine or mesh.cut_out or mesh.scale != 1:
        return None
    return home if openfoam.is_case(home := folder.resolve().parent.parent) else None


def check(case: Case, flow: Flow) -> None:
    if flow.dilates:
        raise InputError('the format "openfoam" holds one density, but this one varies. Remove it.')
    """Before anything is solved."""
    if not origin_of(case):
        export.check(case, flow)


def write(case: Case, domain: Domain, flow: Flow, out: Path, position: float) -> None:
    """Rank 0 gathers the fields. `position` is the time, or the count of iterations."""
    arrays = {name: domain.gather(values) for name, values in cell_arrays(domain, flow).items()}
    centres, home = domain.gather(flow.grid.centre), origin_of(case)
    if not home:
        export.write_case(case, domain, flow, out)

    def on_root() -> None:
        source = openfoam.translate(home or out)
        if home and home != out.resolve():
            for part in ("constant", "system"):
                shutil.copytree(
                    home / part,
                    out / part,
                    ignore=shutil.ignore_patterns("triSurface", "geometry"),
                    dirs_exist_ok=True,
                    copy_function=shutil.copyfile,
                )
        fields = _fields(source, case, arrays, centres, flow.problem.density, domain.flat_axis)
        _write_time(source, out, position + source.start[0] * (not case.time), fields)

    world.on_root(on_root)


def _fields(
    source: Folder, case: Case, arrays: dict[str, Any], centres: Floats, density: float, flat: int
) -> dict[str, Floats]:
    """In OpenFOAM's names, units and axes."""

    def in_file(vectors: Floats) -> Floats:
        return in_3d(vectors)[:, np.argsort([*np.delete([0, 1, 2], flat), flat])]

    fields = arrays | {"U": in_file(arrays["U"]), "p": arrays["p"] / density}
    fields |= {"nuTilda": arrays["nu_tilde"]} if "nu_tilde" in arrays else {}
    if case.turbulence and "eddy_viscosity" in arrays:
        fields["nut"] = arrays["eddy_viscosity"] / density
        fields["alphat"] = fields["nut"] / case.turbulence.prandtl
    if (fluid := case.fluid).gravity and fluid.expansion and fluid.reference_temperature:
        height = (fluid.gravity(centres) * centres).sum(axis=1)
        lighter = fluid.expansion(centres, arrays) * (
            arrays["T"] - fluid.reference_temperature(centres)
        )
        fields |= {"p_rgh": fields["p"] + lighter * height, "p": fields["p"] + height}
    if frame := source.frame:
        spin = frame["speed"] * np.array(frame["axis"]) / np.linalg.norm(frame["axis"])
        fields["Urel"] = fields["U"] - np.cross(spin, in_file(centres) - frame["origin"])
    return fields


def _write_time(source: Folder, out: Path, time: float, fields: dict[str, Floats]) -> None:
    """Each field of the case's start, with its conditions, and with new values if there are any."""
    texts = {}
    for path in sorted((source.path / source.start[1]).glob("[!.]*")):
        name = path.name.removesuffix(".gz").removesuffix(".orig")
        try:
            field = source.field(name) if path.is_file() else None
            if field and field["FoamFile"]["class"].word().startswith("vol"):
                texts[name] = _with_values(source, field, name, fields.get(name))
        except InputError as error:
            logging.getLogger("parfv").warning("%s is not written: %s", name, error)
    for own in parser.time_folders(out).values():
        if (own / _MARK).exists() and own.resolve() != (source.path / source.start[1]).resolve():
            shutil.rmtree(own)
    while (folder := out / f"{time:.6g}").exists():  # it is the case's own
        time += max(abs(time) * 1e-5, source.steady)
    (folder / _MARK).parent.mkdir(parents=True)
    (folder / _MARK).write_text("format_version 1;\n")
    for name, text in texts.items():
        with replacing(folder / name) as temporary:
            temporary.write_text(text, "utf-8")


def _with_values(source: Folder, field: Entry, name: str, values: Floats | None) -> str:
    mesh, conditions = source.mesh, {}
    for patch, entry in mesh.patches.items():
        try:
            given = replace(mesh.condition(field, patch), key=patch)
        except InputError:
            given = Entry.of(patch, {"type": entry["type"].word()})
        kind = entry["type"].word()
        if kind.startswith(_CONSTRAINTS) and not given.get("patchType"):
            given = Entry.of(patch, {"type": kind})
        elif values is not None and given["type"].word() in _FOLLOWING:
            beside = values[mesh.cells[0, mesh.faces_of(patch)]]
            given.children = {**(given.children or {}), "value": Entry.of("value", beside)}
        conditions[patch] = given
    inside = field["internalField"] if values is None else values
    entries = {
        "dimensions": field["dimensions"],
        "internalField": inside,
        "boundaryField": conditions,
    }
    return file_text(name, entries, field["FoamFile"]["class"].word())
