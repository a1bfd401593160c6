"""`parfv mesh`."""

from argparse import Namespace

from parfv.atomic import replacing
from parfv.cli.sources import mesh_or_case, refuse_overwriting, writing
from parfv.errors import InputError
from parfv.mesh.formats.write import WRITERS


def main(options: Namespace) -> int:
    out = options.out
    if out.suffix.lower() not in WRITERS:
        raise InputError(f"--out {out}: end its name with one of {', '.join(WRITERS)}.")
    changes = options.set + [f"mesh.refine={options.refine}"] * (options.refine is not None)
    source, folder, roles, case = mesh_or_case(options.path, changes)
    refuse_overwriting("--out", out, options.path, source, folder, case)
    mesh = source.whole(folder, roles)
    if mesh.dim == 1:
        raise InputError("a 1D mesh cannot be read from a file. Keep it as mesh.box.")
    with writing(out), replacing(out) as temporary:
        WRITERS[out.suffix.lower()](temporary, mesh.elements)
    print(f"Wrote {out}: {mesh.cells:,} cells in {mesh.dim}D, with {', '.join(mesh.boundaries)}")
    return 0
