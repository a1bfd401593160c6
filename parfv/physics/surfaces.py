"""Applying the boundary tables to the faces that they govern."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from parfv import text
from parfv.arrays import Floats, Ints, Mask
from parfv.errors import InputError, suggest
from parfv.expression import NOTHING, Known
from parfv.fv.conditions import EXTRAPOLATED, FIXED, FLUX, Conditions
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.parallel.grid import Grid
from parfv.parallel.views import on_axis
from parfv.physics.balance import Balance
from parfv.physics.boundaries import Boundary, Empty, Outflow, Patch, Symmetry, Wall


class Surfaces:
    """The conditions of every field, which are kept in place and can be evaluated again.

    Whatever its table, a face on an axis is one of symmetry, and a face of a solid is at rest.
    """

    def __init__(
        self,
        domain: Domain,
        grid: Grid,
        solid: Mask,
        tables: dict[str, Boundary],
        density: float,
        scalars: list[str],
    ) -> None:
        """`grid` is that of the flow, and `solid` tells the slots of the domain's."""
        whole, self._grid, self._density = domain.grid, grid, density
        self._tables, self._scalars = tables, scalars
        self.conditions = {name: Conditions.all(FLUX, whole) for name in scalars}
        self.conditions["U"] = Conditions.all(FIXED, grid, (grid.dim,))
        self.conditions["p"] = Conditions.all(EXTRAPOLATED, grid)
        self._rate, self.flux = np.zeros((2, grid.faces - grid.interior))
        self.pressure_level = 0.0
        self.pressure_offset: Floats | None = None
        axis, of_solid, solid = on_axis(whole), solid, solid[whole.first_boundary :]
        self._faces = _assign(domain, tables, axis)
        self._wet = {name: faces[~solid[faces]] for name, faces in self._faces.items()}
        self._sizes = world.total([grid.boundary_size[faces].sum() for faces in self._wet.values()])
        Symmetry().apply(self._patch(np.flatnonzero(axis & ~solid), 0.0, NOTHING, True))
        walls = [self._wet[name] for name, table in tables.items() if isinstance(table, Wall)]
        cut = np.arange(len(axis), len(self.flux))  # the faces of solids
        self.wall_groups = [*walls, cut[~of_solid[grid.owner[grid.interior + cut]]]]
        outflows = {n: (t.share, self._wet[n]) for n, t in tables.items() if isinstance(t, Outflow)}
        self.balance = Balance(grid, outflows)

    def apply_flow(self, known: Known, first: bool = False) -> None:
        """The first time, bad values are refused."""
        for (name, table), size in zip(self._tables.items(), self._sizes, strict=True):
            patch = self._patch(self._wet[name], size, {"t": known["t"]}, first)
            _apply(partial(table.apply, patch), name, first)
            if first and world.largest(patch.dropped) > 0.2:
                logging.getLogger("parfv").warning(
                    "boundary.%s: the velocity points through the wall, and only its part along "
                    'the wall is used. To let fluid through, use type = "inlet".',
                    name,
                )
        pressure = self.conditions["p"]
        is_open = pressure.kind == FIXED
        if first:
            total, count = world.total([pressure.value[is_open].sum(), is_open.sum()])
            self.pressure_level = float(total / max(count, 1))
            self.pressure_offset = self._offsets(pressure.value - self.pressure_level, is_open)
        pressure.value[is_open] -= self.pressure_level
        if self.pressure_offset is not None:
            pressure.value[is_open] -= self.pressure_offset[self._grid.first_boundary :][is_open]
        self.flux[...] = self._density * self.balance(self._rate, is_open, first)

    def _offsets(self, given: Floats, is_open: Mask) -> Floats | None:
        """In each slot, the mean of the pressures that are given in its region, if those differ."""
        if not world.anywhere(given[is_open].any()) or (regions := self.balance.regions).count < 2:
            return None
        mean = regions.over_faces(given * is_open) / np.maximum(
            regions.over_faces(is_open.astype(float)), 1
        )
        grid, offset = self._grid, np.zeros(self._grid.slots)
        offset[: grid.cells] = mean[regions.of_cell]
        offset[grid.first_boundary :] = mean[regions.of_face]
        grid.halo.exchange(offset, layers=grid.layers)
        return offset

    def apply_scalars(self, known: Known, first: bool = False) -> None:
        """`known` holds the scalars in every slot."""
        for name, table in self._tables.items():
            slots = self._grid.first_boundary + self._faces[name]
            here = {key: value[slots] if np.ndim(value) else value for key, value in known.items()}
            patch = self._patch(self._faces[name], 0.0, here, first)
            for scalar in self._scalars:
                _apply(partial(table.apply_scalar, patch, scalar), name, first)

    def apply_each(
        self, kind: type, action: Callable[[Any, Patch], None], known: Known, first: bool
    ) -> None:
        """Act on the wetted faces of every table of a kind."""
        for name, table in self._tables.items():
            if isinstance(table, kind):
                patch = self._patch(self._wet[name], 0.0, known, first)
                _apply(partial(action, table, patch), name, first)

    def _patch(self, faces: Ints, size: float, known: Known, checked: bool) -> Patch:
        shared = self._density, self.conditions, self._rate
        return Patch(self._grid, faces, size, *shared, known, checked)


def name_picked_faces(domain: Domain, tables: dict[str, Boundary]) -> None:
    """Give its name to the faces of each table that picks them with `where`."""
    grid = domain.grid
    for name, table in tables.items():
        if not table.where:
            continue
        if name in (*domain.boundary_names, "default"):
            raise InputError(f"boundary.{name}: where makes a new boundary. Give it a new name.")
        with world.together():
            picked = table.where(grid.face_centre[grid.interior :]) != 0
        split = world.total(np.bincount(grid.zone[picked], minlength=len(domain.zone_names))) > 0
        if not split.any():
            raise InputError(f"boundary.{name}.where holds at no face's centre. Correct it.")
        grid.zone[picked] = (len(split) + split.cumsum() - 1)[grid.zone[picked]]
        domain.zone_names += [(name, *domain.zone_names[old]) for old in np.flatnonzero(split)]


def _apply(action: Callable[[], None], name: str, checked: bool) -> None:
    if not checked:
        return action()
    try:
        with world.together():
            action()
    except InputError as error:
        named = str(error).startswith("boundary.")
        raise InputError(str(error) if named else f"boundary.{name}: {error}") from None


def _assign(domain: Domain, tables: dict[str, Boundary], axis: Mask) -> dict[str, Ints]:
    """The faces of each table. A face with several names obeys the smallest that has a table."""
    names, zone = domain.boundary_names, domain.grid.zone
    for key, table in tables.items():
        if key != "default" and not text.matching(key, names):
            _refuse_absent(domain, key, table)
    table_of = {
        name: text.key_for(name, [key for key in tables if text.matching(key, names).count(name)])
        for name in names
    }
    counts = world.total(np.bincount(zone, minlength=len(domain.zone_names)))
    size = {
        name: sum(n for n, own in zip(counts, domain.zone_names, strict=True) if name in own)
        for name in names
    }
    size |= {name: 0 for name, table in tables.items() if table.where}
    smallest = [
        min((n for n in own if table_of[n]), key=size.__getitem__, default="")
        for own in domain.zone_names
    ]
    chosen = np.array([table_of.get(name) or "default" for name in smallest])
    off_axis = world.total(np.bincount(zone[~axis], minlength=len(chosen))) > 0
    bare = [domain.zone_names[i][0] for i in np.flatnonzero(off_axis & (chosen == "default"))]
    if bare and "default" not in tables:
        raise InputError(
            f"no condition is given for the boundary {', '.join(dict.fromkeys(bare))}. Add a table "
            f"[boundary.{bare[0]}], or [boundary.default] for all that have none, with a type."
        )
    return {name: np.flatnonzero((chosen == name)[zone] & ~axis) for name in tables}


def _refuse_absent(domain: Domain, key: str, table: Boundary) -> None:
    if text.matching(key, domain.empty):
        if isinstance(table, Empty | Symmetry):
            return
        cause = (
            'these sides are empty, so the mesh is 2D. Give type = "empty", or remove the table.'
        )
    elif text.matching(key, domain.inner_names):
        cause = 'these faces lie between cells. Make them a "wall", or remove the table.'
    else:
        cause = f"the mesh has no boundary of this name. {suggest(key, domain.boundary_names)}"
    raise InputError(f"boundary.{key}: {cause}")
