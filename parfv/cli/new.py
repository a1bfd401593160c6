"""`parfv new`."""

import json
import logging
import os
import re
import shutil
from argparse import Namespace
from pathlib import Path

import numpy as np

from parfv import shipped
from parfv.arrays import lengths
from parfv.cli.sources import writing
from parfv.errors import InputError
from parfv.mesh.graph import pieces
from parfv.mesh.model import Mesh
from parfv.mesh.source import MeshSource

_REYNOLDS = 10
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
    mesh = options.path and MeshSource(str(options.path)).load(Path())
    with writing(folder / "case.toml"):
        for path in files:
            shutil.copyfile(path, folder / path.name)
        if mesh:
            with open(folder / "case.toml", "x", encoding="utf-8") as file:
                file.write(_case(mesh, os.path.relpath(options.path.resolve(), folder.resolve())))
    print(f"Wrote {folder / 'case.toml'}. Read it, and then: parfv run {folder}")
    return 0


def _case(mesh: Mesh, path: str) -> str:
    types = _guess(mesh)
    size = 2 * mesh.dim * mesh.volume.sum() / lengths(mesh.area[mesh.interior :]).sum()
    lines = [
        f"# {mesh.cells:,} cells in {mesh.dim}D. The types and values are guesses: correct them.",
        "\n[mesh]",
        f"file = {_quoted(path)}",
        "# scale = 0.001  # if the file is in millimetres",
        "\n[fluid]",
        "density = 1.0",
        f"viscosity = {size / _REYNOLDS:.2g}  # dynamic, for a Reynolds number near {_REYNOLDS}",
    ]
    if not {"inlet", "far-field"} & set(types.values()):
        x, y = mesh.centre.mean(axis=0)[:2]
        scale = 20 / _REYNOLDS / size / np.ptp(mesh.face_centre[:, :2], axis=0).max()
        force = [f"{scale:.2g} * ({y:.9g} - y)", f"{scale:.2g} * (x - {x:.9g})", 0][: mesh.dim]
        lines.append(f"force = {json.dumps(force)}  # stirs it, since no inlet was recognised")
    lines += ["\n# [turbulence]", '# model = "k-omega-sst"']
    for name, kind in types.items():
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)
        lines.append(f"\n[boundary.{key}]  # {mesh.boundaries[name]:,} faces")
        lines += _condition(mesh, name, kind)
    for report, kind in (("force", "wall"), ("flow", "outlet")):
        if names := [_quoted(name) for name in types if types[name] == kind]:
            lines += [
                f"\n[report.{report}]",
                f'type = "{report}"',
                f"boundary = [{', '.join(names)}]",
            ]
    return "\n".join(lines) + "\n"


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


def _condition(mesh: Mesh, name: str, kind: str) -> list[str]:
    kind, _, partner = kind.partition(":")
    area = mesh.area[mesh.faces_named(name)]
    inward = -area.sum(axis=0) / lengths(area).sum()
    if partner in mesh.boundaries:
        opposed = area.sum(axis=0) + mesh.area[mesh.faces_named(partner)].sum(axis=0)
        if np.linalg.norm(opposed) < 1e-6 * lengths(area).sum():
            return ['type = "periodic"', f"partner = {_quoted(partner)}"]
    if kind in ("periodic", "interface"):
        logging.getLogger("parfv").warning(
            "the file gives %s the type %s, which cannot be carried over. It is written as a wall: "
            "correct that.",
            *(name, kind),
        )
        return [f'type = "wall"  # but the file says {kind}']
    facing = kind == "inlet" and inward @ inward > 0.01
    way = inward / np.linalg.norm(inward) if facing else np.eye(mesh.dim)[0]
    velocity = [f"velocity = {(way.round(3) + 0).tolist()}"]
    return [f'type = "{kind}"', *velocity * (kind in ("inlet", "far-field"))]


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")
