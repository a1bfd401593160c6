"""`parfv new`."""

import logging
import os
import re
import shutil
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from parfv import shipped
from parfv.arrays import lengths
from parfv.case import openfoam
from parfv.cli.sources import writing
from parfv.cli.toml import text_of
from parfv.errors import InputError
from parfv.mesh.formats.openfoam import folder_of
from parfv.mesh.graph import pieces
from parfv.mesh.model import Mesh
from parfv.mesh.source import MeshSource

_REYNOLDS = 10
_OPTIONS = """# For a file in millimetres, add scale = 0.001 to [mesh].
# For turbulent flow, add [turbulence] with model = "k-omega-sst".
"""
# Each type, and what its names tend to hold. The first that fits is taken.
_HINTS = {
    "wall": r"wall",
    "outlet": r"outl|outflow|exit|sortie|auslass|downstream|(^|[^a-z])out([^a-z]|$)",
    "inlet": r"inle|inflow|entr[ayeé]|einlass|upstream|far.?field|(^|[^a-z])in([^a-z]|$)",
    "symmetry": r"sym|(?<!no)(?<!no.)slip|axis",
}
_SIDES = {"inlet": r"^(xmin|left|west)", "outlet": r"^(xmax|right|east)"}


def main(options: Namespace) -> int:
    if bool(options.path) == bool(options.example):
        raise InputError(f"give a mesh, or --example and one of: {', '.join(shipped.names())}.")
    folder = options.out or Path(options.example or "")
    files = (
        [p for p in shipped.example(options.example).iterdir() if p.is_file()]
        if options.example
        else []
    )
    for name in ["case.toml", *(path.name for path in files)]:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} exists, and is kept. Choose another folder with --out."
            )
    tables = options.path and _tables(options.path, folder)
    with writing(folder / "case.toml"):
        for path in files:
            shutil.copyfile(path, folder / path.name)
        if tables:
            with open(folder / "case.toml", "x", encoding="utf-8") as file:
                file.write(tables)
    print(f"Wrote {folder / 'case.toml'}. Read it, and then: parfv run {folder}")
    return 0


def _tables(path: Path, folder: Path) -> str:
    """What an OpenFOAM case does not give is guessed, as it is for a bare mesh."""
    way, home = (
        os.path.relpath(path.resolve(), folder.resolve()),
        path.parent if path.suffix == ".foam" else path,
    )
    case = (
        openfoam.translate(
            home, f"{os.path.relpath(home.resolve(), folder.resolve())}/".removeprefix("./")
        )
        if openfoam.is_case(home)
        else None
    )
    if case and not folder_of(path):
        raise InputError(f"{path}: {case.refused[0]}")
    mesh = MeshSource(str(path)).load(Path())
    guessed, remarks = _guessed(mesh, way)
    head = f"# {mesh.cells:,} cells in {mesh.dim}D. "
    if not case:
        head += "The types and values are guesses: correct them."
        return f"{head}\n{_OPTIONS}\n{text_of(guessed, remarks)}"
    tables, remarks = case.tables, {}
    if not {"viscosity", "conductivity"} & set(tables["fluid"]):
        tables["fluid"]["viscosity"], remarks["fluid.viscosity"] = (
            guessed["fluid"]["viscosity"],
            "a guess",
        )
    paired = [table.get("partner") for table in tables["boundary"].values()]
    for name, table in guessed["boundary"].items():
        if name not in (*tables["boundary"], *paired):
            table = (
                table
                if "viscosity" in tables["fluid"] and "partner" not in table
                else {"type": "wall"}
            )
            tables["boundary"][name], remarks[f"boundary.{name}"] = table, "a guess"
    head += "The density is 1, so p keeps OpenFOAM's units.\n"
    for title, lines in (("Not carried over:", case.refused), ("Notes:", case.notes)):
        listed = [title, *(f"  {' '.join(line.split())}" for line in lines)] * bool(lines)
        head += "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in listed)
        print(*listed, sep="\n", end="\n" * bool(lines))
    return f"{head}\n{text_of(tables, remarks)}"


def _guessed(mesh: Mesh, path: str) -> tuple[dict[str, Any], dict[str, str]]:
    """The tables, and remarks on them."""
    types = _guess(mesh)
    size = 2 * mesh.dim * mesh.volume.sum() / lengths(mesh.area[mesh.interior :]).sum()
    fluid: dict[str, Any] = {"density": 1.0, "viscosity": float(f"{size / _REYNOLDS:.2g}")}
    remarks = {"fluid.viscosity": f"dynamic, for a Reynolds number near {_REYNOLDS}"}
    if not {"inlet", "far-field"} & set(types.values()):
        x, y = mesh.centre.mean(axis=0)[:2]
        scale = 20 / _REYNOLDS / size / np.ptp(mesh.face_centre[:, :2], axis=0).max()
        force = [f"{scale:.2g} * ({y:.9g} - y)", f"{scale:.2g} * (x - {x:.9g})", 0][: mesh.dim]
        fluid["force"], remarks["fluid.force"] = force, "stirs it, since no inlet was recognised"
    tables: dict[str, Any] = {"mesh": {"file": path}, "fluid": fluid, "boundary": {}, "report": {}}
    for name, kind in types.items():
        tables["boundary"][name], remarks[f"boundary.{name}.type"] = _condition(
            mesh, name, kind, types
        )
        remarks[f"boundary.{name}"] = f"{mesh.boundaries[name]:,} faces"
    for report, kind in (("force", "wall"), ("flow", "outlet")):
        if names := [name for name in types if types[name] == kind]:
            tables["report"][report] = {"type": report, "boundary": names}
    return tables, remarks


def _guess(mesh: Mesh) -> dict[str, str]:
    """By the file's types, and else by the names. A guessed inlet with no way out is a wall."""

    def by(hints: dict[str, str]) -> dict[str, str]:
        fitting = [(n, k) for k in hints for n in mesh.boundaries if re.search(hints[k], n.lower())]
        return dict(reversed(fitting))

    given = {name: kind for name, kind in mesh.elements.kinds.items() if name in mesh.boundaries}
    if set(given.values()) == {"wall"} and len(given) == len(mesh.boundaries):
        given = {}  # many meshers call everything a wall
    types = by(_HINTS) | given
    if not {"inlet", "far-field"} & set(types.values()):
        types = by(_SIDES) | types
    types = {name: types.get(name, "wall") for name in mesh.boundaries}
    piece = pieces(mesh.owner[: mesh.interior], mesh.neighbour, mesh.cells)[mesh.owner]
    exits = (name for name in types if types[name] in ("outlet", "far-field"))
    drained = piece[mesh.faces_named(*exits)]
    for name in (name for name in types if types[name] == "inlet" and name not in given):
        area = mesh.area[faces := mesh.faces_named(name)]
        surrounds = np.linalg.norm(area.sum(axis=0)) < 1e-6 * lengths(area).sum()
        if not (surrounds or np.isin(piece[faces], drained).all()):
            types[name] = "wall"
    return types


def _condition(
    mesh: Mesh, name: str, kind: str, types: dict[str, str]
) -> tuple[dict[str, Any], str]:
    """The table, and a remark on its type."""
    kind, _, partner = kind.partition(":")
    if partner in mesh.boundaries:
        return {"type": kind, "partner": partner}, ""
    if kind == "interface" and list(types.values()).count(kind) == 2:
        return {"type": kind}, ""
    if kind in ("periodic", "interface"):
        logging.getLogger("parfv").warning(
            "the file gives %s the type %s, but no partner. It is written as a wall: correct that.",
            *(name, kind),
        )
        return {"type": "wall"}, f"but the file says {kind}"
    area = mesh.area[mesh.faces_named(name)]
    inward = -area.sum(axis=0) / lengths(area).sum()
    facing = kind == "inlet" and inward @ inward > 0.01
    way = inward / np.linalg.norm(inward) if facing else np.eye(mesh.dim)[0]
    velocity = {"velocity": (way.round(3) + 0).tolist()} if kind in ("inlet", "far-field") else {}
    return {"type": "symmetry" if kind == "wedge" else kind} | velocity, ""
