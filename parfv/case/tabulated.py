"""Values that a file gives at some points and times: a table, a field, or another run's results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parfv import text
from parfv.arrays import Floats, in_3d
from parfv.case.tables import Physics
from parfv.errors import InputError, about, suggest
from parfv.expression import Expression, Known, Vector, given_in
from parfv.foamfile import parser
from parfv.foamfile.entries import Entry
from parfv.mesh.elements import DIMENSIONS
from parfv.mesh.formats import reading
from parfv.mesh.formats.openfoam import PolyMesh, folder_of
from parfv.mesh.geometry import cell_geometry
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.results.vtu import read_vtkhdf
from parfv.spreadsheet.columns import read_table

_FLAT = 1e-6  # of their extent, is the thickness of points that lie in a plane or on a line
_NEIGHBOURS = 8  # that a point in a volume takes its value from
# The column, or the field, that a key is given by if it names none.
_USUAL = {"velocity": "U", "pressure": "p", "temperature": "T"}
# The unit of each key, to which a table's column is converted. A scalar's is the user's own.
_KEYS_BY_UNIT = {
    "1": "intensity viscosity_ratio",
    "m": "length roughness roughness_length ground",
    "m/s": "velocity speed mean_velocity",
    "Pa": "pressure total_pressure rise",
    "K": "temperature reference_temperature ambient",
    "1/K": "expansion",
    "kg/s": "mass_flow",
    "kg/m³": "density",
    "Pa s": "viscosity",
    "N/m³": "force",
    "m/s²": "gravity",
    "W/m²": "heat_flux",
    "W/m³": "heat_source",
    "W/(m² K)": "h",
    "W/(m K)": "conductivity",
    "J/(kg K)": "specific_heat",
    "m²/s²": "k",
    "m²/s³": "epsilon",
    "1/s": "omega",
    "m²/s": "nu_tilde diffusivity",
}
_UNITS = {key: unit for unit, keys in _KEYS_BY_UNIT.items() for key in keys.split()}


@dataclass
class Tabulated:
    """In place of a value or a vector."""

    file: str  # A CSV file, an output folder or an OpenFOAM field gives the values.
    # This names the column, the field or a patch's key. By default it follows the key that is being
    # given.
    column: str | None = None
    # The values are those on this patch of an OpenFOAM field, and not those in its cells.
    patch: str | None = None


class Samples(NamedTuple):
    points: Floats  # with three coordinates
    times: Floats
    values: Floats  # by time, point and component
    in_plane: bool = False  # whether they have parfv's own axes, and not those of a mesh file


class _Request(NamedTuple):
    """What a key asks of a file."""

    column: str
    patch: str | None
    is_vector: bool
    unit: str  # of the key, or none if only the user knows it
    scalars: tuple[str, ...]  # the case's, whose columns a table may hold too


class _Shelf(NamedTuple):
    """Readers that keep what they have read, since every patch may name the same file."""

    mesh: Callable[[Path], PolyMesh]
    dictionary: Callable[[Path, Path], Entry]


def load_tabulated(physics: Physics, domain: Domain, folder: Path) -> None:
    """Every rank holds all the samples."""
    read = cache(partial(_read, shelf=_Shelf(cache(PolyMesh), cache(parser.read))))
    for given in given_in(physics):
        if isinstance(given.source, dict):
            asked = Tabulated(**given.source)
            *tables, name = given.key.split(".")
            of_scalar = "scalar" in tables[-2:] and name != "diffusivity"
            request = _Request(
                asked.column or _USUAL.get(name, name),
                asked.patch,
                isinstance(given, Vector),
                "" if of_scalar else _UNITS.get(name, ""),
                tuple(physics.scalar_names),
            )
            with about(given.key):
                path = text.find(folder, asked.file)
                _bind(given, world.from_root(partial(read, path, request)), domain)


def _bind(given: Expression | Vector, samples: Samples, domain: Domain) -> None:
    dim, (points, times, values, in_plane) = domain.grid.dim, samples
    if (values.shape[2] > 1) != isinstance(given, Vector):
        raise InputError("the file has a vector where a number belongs, or the reverse. Check it.")
    if not (np.isfinite(values).all() and np.isfinite(points).all() and values.size):
        raise InputError("the file has no values, or some that are not numbers. Fill them in.")
    order = [0, 1, 2] if in_plane else [*np.delete([0, 1, 2], domain.flat_axis), domain.flat_axis]
    interpolation = _Interpolation(points[:, order[:dim]])
    names = {*"xyz"[:dim] * (len(points) > 1), *"t" * (len(times) > 1)}

    def component(index: int) -> Callable[[Known], Floats]:
        def value(known: Known) -> Floats:
            step = np.interp(known["t"], times, np.arange(len(times)))
            early, late = (values[int(f(step)), :, index] for f in (np.floor, np.ceil))
            weights = interpolation(np.column_stack([known[axis] for axis in "xyz"[:dim]]))
            return weights @ (early + step % 1 * (late - early))

        return value

    if isinstance(given, Expression):
        return given.follow(component(0), names)
    values = np.pad(values, ((0, 0), (0, 0), (0, 3 - values.shape[2])))
    swirls = domain.grid.curvature and values[..., order[2]].any()
    for expression, index in zip(given.components, order, strict=False):
        expression.follow(component(index), names)
    del given.components[3 if swirls else dim :]


class _Interpolation:
    """Linear on a line or a plane, with the nearest value beyond it. In a volume, by distance."""

    def __init__(self, points: Floats) -> None:
        self._origin, self._count = points.mean(axis=0), len(points)
        spread, axes = np.linalg.eigh((points - self._origin).T @ (points - self._origin))
        self._axes = axes[:, spread > _FLAT**2 * spread.max()] if spread.any() else axes[:, :1]
        self._points, self._first = np.unique((points - self._origin) @ self._axes, True, axis=0)
        self._known: dict[int, Any] = {}

    def __call__(self, points: Floats) -> Any:
        """The matrix of weights. A boundary asks for the same one at every step."""
        from scipy import sparse

        if (key := hash(points.tobytes())) not in self._known:
            others, weights = self._weights((points - self._origin) @ self._axes)
            rows = np.arange(len(points) + 1) * others.shape[1]
            given = weights.ravel(), self._first[others].ravel(), rows
            self._known[key] = sparse.csr_array(given, (len(points), self._count))
        return self._known[key]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points)

    def _weights(self, points: Floats) -> tuple[Any, Floats]:
        count, dim = self._points.shape
        if dim == 1:
            place = np.interp(points[:, 0], self._points[:, 0], np.arange(count))
            ends = np.column_stack([np.floor(place), np.ceil(place)]).astype(int)
            return ends, np.column_stack([1 - place % 1, place % 1])
        near = list(range(1, 1 + min(count, 3 if dim == 2 else _NEIGHBOURS)))
        distance, others = self._tree.query(points, near)
        hit = distance[:, 0] <= 1e-6 * distance[:, 1]
        weights = np.where((hit | (dim == 2))[:, None], np.eye(len(near))[0], 0)
        if dim == 3:
            weights[~hit] = distance[~hit] ** -2 / (distance[~hit] ** -2).sum(axis=1)[:, None]
        elif not hit.all():
            from scipy.spatial import Delaunay

            triangles = Delaunay(self._points)
            found = triangles.find_simplex(points, tol=1e-9)
            within = (found >= 0) & ~hit
            affine = triangles.transform[found[within]]
            shares = np.einsum("pij,pj->pi", affine[:, :2], points[within] - affine[:, 2])
            weights[within] = np.column_stack([shares, 1 - shares.sum(axis=1)])
            others[within] = triangles.simplices[found[within]]
        return others, weights


def _read(path: Path, request: _Request, shelf: _Shelf) -> Samples:
    column = request.column
    if parser.present(path / "points"):
        return _boundary_data(path, column)
    path = path / "fields.vtkhdf" if path.is_dir() else path
    if not (found := parser.present(path)):
        raise InputError(f"there is no file {path}. Its path is relative to the case.")
    if found.suffix.lower() == ".vtkhdf":
        return _results(found, column)
    with open(found, "rb") as file:
        is_foam = found.suffix == ".gz" and "." not in found.stem or b"FoamFile" in file.read(9999)
    if not is_foam:
        return _table(found, request)
    homes = (folder_of(folder) for folder in found.absolute().parents[1:4])
    if not (home := next(filter(None, homes), None)):
        raise InputError(f"{found} has no constant/polyMesh beside its folder. Put its mesh there.")
    with reading():
        return _field(found, column, request.patch, shelf.mesh(home), shelf)


def _steady(points: Floats, values: Floats, in_plane: bool = False) -> Samples:
    return Samples(points, np.zeros(1), values.reshape(1, len(points), -1), in_plane)


def _table(path: Path, request: _Request) -> Samples:
    """Every time has the same points."""
    names = list("uvw") if request.is_vector and request.column == "U" else [request.column]
    columns = read_table(path, dict.fromkeys(names, request.unit), request.scalars)
    if names[0] not in columns:
        raise InputError(f"{path} has no column {names[0]}. Add it, or name another as column.")
    for name, cells in columns.items():
        if len(gaps := np.flatnonzero(~np.isfinite(cells))):
            raise InputError(
                f"{path} has no {name} in row {gaps[0] + 1} of its values. Fill it in."
            )
    zero = np.zeros(len(columns[names[0]]))
    x, y, z, t, *values = (np.array(columns.get(name, zero)) for name in (*"xyzt", *names))
    points, point = np.unique(np.column_stack([x, y, z]), return_inverse=True, axis=0)
    times, time = np.unique(t, return_inverse=True)
    if len(np.unique(time * len(points) + point.ravel())) != len(times) * len(points):
        raise InputError(f"{path} has other points at some times than at others. List the same.")
    table = np.empty((len(times), len(points), len(names)))
    table[time, point.ravel()] = rows = np.column_stack(values)
    if len(twice := np.flatnonzero((table[time, point.ravel()] != rows).any(axis=1))):
        raise InputError(
            f"{path} has other values for the place and time of row {twice[0] + 1} in a later row. "
            "Keep one, or add the column x, y, z or t that tells them apart. T is not the time."
        )
    return Samples(points, times, table, in_plane="z" not in columns)


def _results(path: Path, name: str) -> Samples:
    try:
        mesh, arrays = read_vtkhdf(path)
    except (OSError, KeyError):
        raise InputError(f"{path} is not a run's fields, or is damaged. Write it again.") from None
    if name not in arrays:
        raise InputError(f"{path} has no field {name}. {suggest(name, arrays)}")
    mesh.points = np.ascontiguousarray(mesh.points[:, : DIMENSIONS[mesh.shapes[0]]])
    return _steady(in_3d(cell_geometry(mesh.points, *mesh.sides())[1]), arrays[name], True)


def _boundary_data(folder: Path, name: str) -> Samples:
    points = _listed(parser.present(folder / "points") or folder, 3)
    files = {time: parser.present(own / name) for time, own in parser.time_folders(folder).items()}
    if not (
        values := {time: _listed(file, 0, len(points)) for time, file in files.items() if file}
    ):
        raise InputError(f"{folder} has no time folder with {name}. Add one, or name the column.")
    if len({each.shape for each in values.values()}) > 1:
        raise InputError(f"{folder} has both vectors and numbers for {name}. Correct it.")
    return Samples(points, np.array(list(values)), np.array(list(values.values())))


def _listed(path: Path, width: int, count: int = 0) -> Floats:
    numbers = parser.bare_list(path)
    widths = [width] if width else [1, 3]
    for each in widths:
        rows = count or len(numbers) // each
        for ahead in (0, 1, each + 1):  # its count may come first, and its mean before that
            if (
                rows
                and len(numbers) == ahead + rows * each
                and (not ahead or numbers[ahead - 1] == rows)
            ):
                return numbers[ahead:].reshape(rows, each)
    raise InputError(f"{path} does not have one value for each point. Write it again.")


def _field(path: Path, column: str, patch: str | None, mesh: PolyMesh, shelf: _Shelf) -> Samples:
    """A set of cells is 1 in them, and 0 elsewhere."""
    if path.parent.name == "sets":
        inside = np.zeros(len(mesh.cell_geometry[0]))
        inside[parser.bare_list(path)[1:].astype(int)] = 1
        return _steady(mesh.cell_geometry[1], inside)
    file = shelf.dictionary(path, mesh.folder.parent.parent)
    if patch is None:
        entry, points = file["internalField"], mesh.cell_geometry[1]
    elif patch not in mesh.patches:
        raise InputError(f"the mesh has no patch '{patch}'. {suggest(patch, mesh.patches)}")
    else:
        entry = mesh.condition(file, patch).need(column, "value")
        points = mesh.geometry_of(patch)[1]
    return _steady(points, _at_points(entry, len(points)))


def _at_points(entry: Entry, count: int) -> Floats:
    last = entry.values[-1:]
    if entry.values[:1] != ["nonuniform"]:
        return np.tile(entry.array(*np.shape(last)[1:]), (count, 1))
    shape = np.shape(last[0])
    if shape and shape[0] != count:
        raise entry.error(f"it has {shape[0]} values, but the mesh has {count}. Map the field.")
    return entry.shaped(last, (-1, *shape[1:]))
