"""`parfv partition`."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

import partition
from parfv.arrays import Ints
from parfv.cli.sources import mesh_or_case, refuse_overwriting, writing
from parfv.errors import InputError
from parfv.mesh.formats import partitioned
from parfv.mesh.model import Mesh
from parfv.parallel import store
from parfv.parallel.division import parts_of
from parfv.results.files import to_json


def main(options: Namespace) -> int:
    if options.parts < 1:
        raise InputError(f"-n is {options.parts}. Give 1 or more parts.")
    source, folder, roles, case = mesh_or_case(options.path, options.set)
    refuse_overwriting("--out", options.out, options.path, source, folder, case)
    mesh = replace(source, refine=0).load(folder, roles)
    part_of = parts_of(mesh, options.parts)
    facts, arrays = partitioned.pack(mesh, part_of)
    arrays["points"] = arrays["points"] / source.scale  # the case that reads it scales it
    with writing(options.out):
        store.write(
            options.out, arrays, {"/": {partitioned.MARK: partitioned.FORMAT_VERSION}}, facts
        )
    found = _measure(mesh, part_of)
    lines = [f"Wrote {options.out}: {mesh.cells:,} cells in {options.parts} parts"]
    lines.append(f"Balance {found['balance']:.3f}, edge cut {found['edge_cut']:,}")
    for key in ("cells", "neighbours", "halo_cells", "halo_cells_two_layers"):
        least, mean, most = (f(found["by_part"][key]) for f in (np.min, np.mean, np.max))
        lines.append(
            f"  {key.replace('_', ' '):<22}least {least:<11,}mean {mean:<13,.1f}most {most:,}"
        )
    print(to_json(found) if options.json else "\n".join(lines))
    return 0


def _measure(mesh: Mesh, part_of: Ints) -> dict[str, Any]:
    graph = mesh.graph()
    parts = partition.decompose(graph.start, graph.other, part_of, layers=2)
    return {
        "cells": mesh.cells,
        "parts": len(parts),
        "balance": max(part.owned for part in parts) * len(parts) / mesh.cells,
        "edge_cut": int((part_of[mesh.owner[: mesh.interior]] != part_of[mesh.neighbour]).sum()),
        "by_part": {
            "cells": [part.owned for part in parts],
            "neighbours": [sum(link.receive_ends[0] > 0 for link in part.links) for part in parts],
            "halo_cells": [part.ends[1] - part.owned for part in parts],
            "halo_cells_two_layers": [part.ends[2] - part.owned for part in parts],
        },
    }
