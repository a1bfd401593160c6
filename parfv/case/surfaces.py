"""Applying the boundary tables to the faces that they govern."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from parfv import text
from parfv.arrays import Floats, Ints, Mask, dot_rows, entries, lengths
from parfv.case.tables import Physics
from parfv.errors import InputError, suggest
from parfv.expression import Known
from parfv.fv.conditions import Condition, Conditions
from parfv.parallel import world
from parfv.parallel.domain import Domain
from parfv.parallel.grid import Grid
from parfv.parallel.views import on_axis
from parfv.physics.balance import Balance
from parfv.physics.boundaries.base import Boundary
from parfv.physics.boundaries.inner import Interface
from parfv.physics.boundaries.patch import Patch
from parfv.physics.boundaries.responsive import Responsive
from parfv.physics.boundaries.types import Empty, Outflow, Symmetry, Wall
from parfv.physics.problem import Rule
from parfv.physics.rotation import Frames

_ASKEW = 0.2  # the sine of an angle, and a share of an area, that facets cannot explain
Action = Callable[[Boundary, Patch], None]


class Surfaces:
    """The conditions of every field, which are kept in place and can be evaluated again.

    Whatever its table, a face on an axis is one of symmetry, and a face of a solid is at rest.
    """

    def __init__(
        self,
        domain: Domain,
        grid: Grid,
        solid: Mask,
        physics: Physics,
        density: Floats | float,
        frames: Frames | None,
    ):
        """`grid` is that of the flow, and `solid` tells the slots of the domain's."""
        whole, self._grid, self._density, self._frames = domain.grid, grid, density, frames
        tables = {n: t for n, t in physics.boundary.items() if not isinstance(t, Interface)}
        self.tables, scalars = tables, tuple(physics.scalar_names)
        self.conditions = {name: Conditions.all(Condition.neumann(), whole) for name in scalars}
        self.conditions["U"] = Conditions.all(Condition.dirichlet(), grid, (grid.dim,))
        self.conditions["p"] = Conditions.all(Condition.free(), grid)
        self.flux, self.pressure_level = np.zeros(grid.faces - grid.interior), 0.0
        self.pressure_offset: Floats | None = None
        axis, dry = on_axis(whole), solid[whole.first_boundary :]
        faces = _assign(domain, tables, axis)
        self.wet = {name: self._patch(own[~dry[own]]) for name, own in faces.items()}
        self._whole = {
            name: replace(self._patch(own), surfaces=scalars) for name, own in faces.items()
        }
        Symmetry().impose(self._patch(np.flatnonzero(axis & ~dry)), *self._of_flow)
        cut = np.arange(len(axis), len(self.flux))  # the faces of solids
        self.wall_groups = [self.wet[name].faces for name, t in tables.items() if t.is_wall]
        self.wall_groups.append(cut[~solid[grid.owner[grid.interior + cut]]])
        outflows = {
            n: (t.share, self.wet[n].faces) for n, t in tables.items() if isinstance(t, Outflow)
        }
        self.balance = Balance(grid, outflows)
        self._swept, self.stretch = (
            np.zeros(len(self.flux)),
            np.full((len(self.flux), grid.dim), np.nan),
        )
        self.frame_flux: Floats | None = None
        if frames:
            self._turn_with(frames)

    def _turn_with(self, frames: Frames) -> None:
        """Walls push the fluid as they turn, unless they move in a way of their own."""
        grid, (carried, still) = self._grid, np.zeros((2, len(self.flux)))
        velocity = frames.velocity[grid.interior :]
        askew = (
            abs(dot_rows(velocity, grid.area[grid.interior :]))
            > _ASKEW * lengths(velocity) * grid.boundary_size
        )
        for name, table in self.tables.items():
            patch = self.wet[name]
            if isinstance(table, Wall) and not (table.velocity or table.rotation):
                carried[patch.faces] = 1
            elif table.is_wall or isinstance(table, Symmetry):
                still[patch.faces] = 1
                if (
                    world.total(askew[patch.faces] @ grid.boundary_size[patch.faces])
                    > _ASKEW * patch.size
                ):
                    raise InputError(
                        f"boundary.{name}: it lies in a rotating frame and does not turn with it, "
                        "so it must be a surface of revolution. Make it a plain wall, or leave it "
                        "out of the frame's zone."
                    )
        self.frame_flux = self._density * frames.rates(carried, still)
        self._swept = carried * self.frame_flux[grid.interior :]

    @property
    def _of_flow(self) -> tuple[Conditions, Conditions]:
        return self.conditions["U"], self.conditions["p"]

    def _patch(self, faces: Ints) -> Patch:
        size, count = world.total(self._grid.boundary_size[faces].sum()), len(faces)
        return Patch(
            self._grid,
            faces,
            size,
            self._density,
            np.zeros(count),
            np.ones(count, bool),
            {},
            frames=self._frames,
        )

    def each(self, patches: dict[str, Patch], action: Action, known: Known, first: bool) -> None:
        """The first time, bad values are refused."""
        for name, patch in patches.items():
            patch.known, patch.checked = known, first
            _apply(partial(action, self.tables[name], patch), name, first)
            patch.checked = False

    def set_up_flow(self, known: Known) -> tuple[Rule, list[Responsive]]:
        velocity, pressure = self._of_flow
        self.each(self.wet, lambda table, patch: table.impose(patch, *self._of_flow), known, True)
        total, count = world.total([pressure.value[pressure.fixed].sum(), pressure.fixed.sum()])
        self.pressure_level = float(total / max(count, 1))
        offset = self.pressure_offset = self._offsets(
            pressure.value - self.pressure_level, pressure.fixed
        )
        for patch in (*self.wet.values(), *self._whole.values()):
            patch.level += self.pressure_level + (
                0 if offset is None else offset[self._grid.first_boundary + patch.faces]
            )
            patch.given_velocity = velocity.fixed[patch.faces]
        responsive = []
        for name, patch in self.wet.items():
            if warning := max(world.everyones(patch.warning)):
                logging.getLogger("parfv").warning("boundary.%s: %s", name, warning)
            if patch.read - set("xyzt"):
                responsive.append(Responsive(self.tables[name], patch))
                if not self.tables[name].is_wall and world.anywhere(patch.given_velocity.any()):
                    raise InputError(
                        f"boundary.{name}: a flow through a boundary cannot follow the state. "
                        "Give a pressure in place of the velocity, or make it a wall."
                    )
        self._apply_flow(known, first=True)
        names = {name for patch in self.wet.values() for name in patch.read} & {"t"}
        return Rule("condition", names, lambda known, _: self._apply_flow(known)), responsive

    def _apply_flow(self, known: Known, first: bool = False) -> None:
        (velocity, pressure), grid = self._of_flow, self._grid
        self.each(
            self.wet, lambda table, patch: table.impose(patch, velocity, pressure), known, False
        )
        for patch in self.wet.values():
            self.stretch[patch.faces] = np.nan if patch.stretch is None else patch.stretch
        rate = velocity.fixed * dot_rows(velocity.value, grid.area[grid.interior :])
        rate[np.concatenate(self.wall_groups)] = 0
        density = entries(self._density, slice(grid.first_boundary, None))
        self.flux[...] = self.balance(density * rate, pressure.fixed, first) + self._swept

    def set_up_scalars(self, known: Known) -> Rule:
        def apply(table: Boundary, patch: Patch) -> None:
            for name in patch.surfaces:
                self.conditions[name].set(patch.faces, table.on_scalar(patch, name))

        self.each(self._whole, apply, known, True)
        names = {name for patch in self._whole.values() for name in patch.read}
        return Rule(
            "condition", names, lambda known, _: self.each(self._whole, apply, known, False)
        )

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
        cause = 'these faces lie between cells. Make them a "wall", a "fan" or a "porous-jump", '
        cause += "or remove the table."
    else:
        cause = f"the mesh has no boundary of this name. {suggest(key, domain.boundary_names)}"
    raise InputError(f"boundary.{key}: {cause}")
