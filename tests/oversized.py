"""Input that is oversized, or that a careless reader would take for ever to read.

Each entry writes a case into a folder, and gives the words of its refusal, or none if it is read.
"""

import base64
import gzip
import io
import struct
import zlib

import h5py

from tests.foam.cases import CHANNEL, edited, written
from tests.problems import box, through
from tests.running import changed, write_case

CASE = through(box(4, 4), 0.1, [1, 0])
SWELLING = gzip.compress(b"1 " * 10**6)  # A gzip member of 2 kB that holds 2 MB.


def foam(before="", patch="", files=None):
    """The channel, with text before its velocity's patches, or among them."""

    def write(folder):
        own = edited(CHANNEL, "0/U", "boundaryField", f"{before}\nboundaryField")
        own = edited(own, "0/U", "wall { type noSlip; }", f'"y.*" {{ type noSlip; }}\n{patch}')
        written(folder, own, cells=(4, 4))
        for name, content in (files or {}).items():
            (folder / name).write_bytes(content)

    return write


def reading(name, content, key="mesh", **more):
    """A case whose mesh, or another key, names a file. `content` may be a function, or a size."""

    def write(folder):
        write_case(folder, changed(CASE, **{key: {"file": name}}))
        for each, text in more.items():
            (folder / f"{each}.geo").write_text(text)
        with open(folder / name, "wb") as file:
            if isinstance(content, int):
                file.write(b"a")
                file.truncate(content)
            else:
                file.write(content() if callable(content) else content)

    return write


def table(content):
    return reading("a.csv", content, "boundary__xmin__velocity")


def keys(**changes):
    return lambda folder: write_case(folder, changed(CASE, **changes))


def toml(text):
    return lambda folder: (write_case(folder, {}) / "case.toml").write_text(text())


def swelling_vtu():
    block = zlib.compress(bytes(10**7))
    header = struct.pack("<203I", 200, 10**7, 0, *[len(block)] * 200)
    array = (base64.b64encode(header) + base64.b64encode(block * 200)).decode()
    return (
        '<VTKFile compressor="vtkZLibDataCompressor"><UnstructuredGrid><Piece><Points><DataArray '
        f'type="Float64" format="binary">{array}</DataArray></Points></Piece></UnstructuredGrid>'
        "</VTKFile>"
    ).encode()


def swelling_vtkhdf():
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_dataset("VTKHDF/Points", (10**9, 3), float, chunks=True)
    return stream.getvalue()


MACROS = "a0 { x 1; }" + "".join(f"a{i + 1} {{ l {{ $a{i}; }} r {{ $a{i}; }} }}" for i in range(40))
INCLUDES = {f"0/i{i}": b'#include "i%d"\n' % (i + 1) * 2 for i in range(40)} | {"0/i40": b"a 1;"}
POINTS = b"FoamFile { format ascii; }\n1((0 0 0))\n"
ZONES = "constant/polyMesh/cellZones"
GMSH = b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n999999999999\n1 0 0 0\n$EndNodes\n"
INPUTS = {
    "fields that declare a billion points": (
        reading("a.vtkhdf", swelling_vtkhdf, "initial__velocity"),
        "is not a run's fields, or is damaged",
    ),
    "optional characters in a key": (foam(patch=f'"{".?" * 40}Q" {{}}'), None),
    "counted repeats in a key": (foam(patch=f'"{".{0,9}" * 25}Q" {{}}'), None),
    "repeats within repeats in a key": (foam(patch=f'"{"(" * 19}.*{")*" * 19}Q" {{}}'), None),
    "macros that double": (foam(MACROS), "its macros expand to far too much"),
    "includes that double": (foam('#include "i0"', files=INCLUDES), "or its includes do"),
    "a dictionary of too many words": (foam("a 1;" * 700_000), "too many words"),
    "a long run of digits": (foam(f"a {'1' * 200_000}x;"), None),
    "nested braces in #eval": (foam(f"a #eval{'{' * 100_000}{'}' * 100_000};"), None),
    "a long call of a function": (foam(f"#includeFunc f({'a' * 200_000})"), None),
    "many missing includes": (foam('#include "absent"\n' * 3000), "there is no such file"),
    "comments that never close": (
        foam(files={"constant/polyMesh/points": POINTS + b"/* " * 60_000}),
        "cut off or damaged",
    ),
    "a long word among zones": (foam(files={ZONES: b"a" * 200_000}), None),
    "zones of one cell many times over": (
        foam(files={ZONES: b"".join(b"z%d{cellLabels 999999{1};}" % i for i in range(300))}),
        None,
    ),
    "a swelling field": (foam(files={"0/U": SWELLING * 5000}), "it unpacks to more than"),
    "a swelling mesh": (
        reading("a.gz", lambda: gzip.compress(GMSH) + SWELLING * 5000),
        "it unpacks to more than",
    ),
    "a swelling VTU file": (reading("a.vtu", swelling_vtu), "far more than such a file can hold"),
    "3 GB that are no mesh": (reading("a.msh", 3 * 10**9), "not a mesh in a known format"),
    "too many Gmsh nodes": (reading("a.msh", GMSH), "ends before all that it announces"),
    "too many Fluent cells": (
        reading("a.cas", b"(2 2)" + b"".join(b"(12 (%x 1 fffff 1))" % i for i in range(1, 70_000))),
        "more cells than the file holds",
    ),
    "PLOT3D repeats": (reading("a.xyz", b"1 9 9 9\n" + b"9999999*1.0 " * 99), "far too often"),
    "a Gmsh script of open comments": (reading("a.geo", b"Exit\n" + b"/* " * 10**5), "'Exit'"),
    "a Gmsh script of open calls": (reading("a.geo", b"Printf " * 10**5 + b"Exit"), "'Exit'"),
    "Gmsh includes that multiply": (
        reading(
            "a.geo",
            b'Include "b.geo";' * 99,
            b='Include "c.geo";' * 99,
            c='Include "d.geo";' * 99,
            d="",
        ),
        "the includes are too many",
    ),
    "a table of 40 GB": (table(40 * 10**9), "larger than the limit of 10 MB"),
    "a swelling table": (table(SWELLING * 500), "it unpacks to more than 10 MB"),
    "a table of one long line": (table(lambda: b"a," * 4 * 10**6), "needs a row of names"),
    "a table without headings": (table(lambda: b"0,1;2 3\n" * 900_000), "needs a row of names"),
    "a dotted key": (toml(lambda: "a." * 30_000 + "a = 1"), "more than 16 parts"),
    "a long number": (toml(lambda: f"format_version = 0x{'f' * 10**6}"), "1000 characters"),
    "a long list": (toml(lambda: f"a = [{'1,' * 1_900_000}]"), "more than 600,000 values"),
    "a huge box": (keys(mesh__box__cells=[10**9, 10**9]), "can hold at most"),
    "a huge refinement": (keys(mesh__refine=12, mesh__box__cells=[99, 99]), "can hold at most"),
    "a tiny spacing": (
        keys(mesh={"delaunay": {"spacing": 1e-9, "size": [1, 1]}}),
        "spacing asks for over",
    ),
    "a long expression": (keys(fluid__viscosity="1+" * 10**6 + "1"), "over 20000 characters"),
    "a deep expression": (keys(fluid__viscosity="-" * 19_000 + "1"), "is not an expression|deep"),
}
