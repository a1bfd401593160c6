"""Function objects. Four kinds become reports, one the averages, and one a scalar."""

import re
from collections.abc import Iterator
from typing import Any

from parfv.case.openfoam import sources, values
from parfv.case.openfoam.folder import Folder
from parfv.case.openfoam.values import unsupported
from parfv.foamfile.entries import Entry, matches

Table = dict[str, Any]
_LINES = (
    "uniform",
    "lineUniform",
    "face",
    "lineFace",
    "midPoint",
    "lineCell",
    "midPointAndFace",
    "lineCellFace",
)
_ACTIVE = (
    "coded",
    "setFlow",
    "energyTransport",
    "limitFields",
    "reference",
    "timeActivatedFileUpdate",
)


def functions(case: Folder) -> Iterator[Entry]:
    listed = case.control.get("functions") or case.file("system/functions")
    entries = (
        [*listed, *(e for item in listed.items if isinstance(item, list) for e in item)]
        if listed
        else []
    )
    for entry in entries:
        if isinstance(entry, Entry) and entry.children and entry.key != "FoamFile":
            yield entry


def _kind(entry: Entry) -> str:
    """By its own name, if OpenFOAM's file that gives its type is not at hand."""
    return entry.word_of("type", entry.key).removesuffix("Incompressible")


def scalars(case: Folder) -> None:
    """They are carried with the flow, and have conditions as its own fields do."""
    for entry in functions(case):
        with case.attempt():
            if _kind(entry) == "scalarTransport" and entry.is_on("enabled", True):
                _scalar(case, entry)


def _scalar(case: Folder, entry: Entry) -> None:
    name, viscosity = entry.word_of("field", "s"), case.table("fluid").get("viscosity", 0.0)
    if given := entry.get("phase", "nut"):
        raise unsupported(given, "such entry for a scalar. Give D, or alphaD and alphaDt")
    turbulent, start = "turbulence" in case.tables, case.field(name)["internalField"]
    if entry.get("D"):
        diffusivity, share = entry["D"].number(), 0.0
    else:
        diffusivity = values.times(
            viscosity, entry.number_of("alphaD", entry.number_of("alphal", 1.0)), entry
        )
        share = entry.number_of("alphaDt", entry.number_of("alphat", 1.0))
    if turbulent and case.table("turbulence").setdefault("schmidt", 1 / (share or 1e-30)) != 1 / (
        share or 1e-30
    ):
        raise entry.error("parfv's scalars have one turbulent Schmidt number. Give all the same.")
    case.carried[name], case.table("scalar", name)["diffusivity"] = "scalar", diffusivity
    if not case.steady:
        case.table("initial", "scalar")[name] = values.field_value(case, case.field(name), start)
    for given in entry.get("fvOptions") or ():
        sources.source(case, given)


def translate(case: Folder) -> None:
    others = []
    for entry in functions(case):
        with case.attempt(essential=False):
            if not entry.is_on("enabled", True) or (kind := _kind(entry)) == "scalarTransport":
                continue
            if kind in _ACTIVE:
                with case.attempt(essential=kind != "coded"):
                    raise unsupported(
                        entry, f"function {kind}" + ", and runs no code" * (kind == "coded")
                    )
            elif kind in ("forces", "forceCoeffs"):
                _enter(case, entry.key, _force(case, entry, kind))
            elif kind == "probes":
                _enter(case, entry.key, _points(entry["probeLocations"]))
            elif kind == "fieldAverage" and not case.steady:
                start, end = case.start[0], case.control["endTime"].number()
                if (since := max(entry.number_of("timeStart", start), start)) < end:
                    case.table("output")["average_from"] = since
            elif kind == "sets":
                _sets(case, entry)
            else:
                others.append(entry)
    if others:
        names = ", ".join(f"{entry.key} ({entry.place})" for entry in others)
        case.notes.append(f"These functions only write output, and are left out: {names}.")


def _enter(case: Folder, name: str, table: Table) -> None:
    name, reports = (
        re.sub(r"[^\w.-]+", "_", name).strip("._")[:100] or "report",
        case.table("report"),
    )
    reports[name + "_" * (name in reports)] = table


def _force(case: Folder, entry: Entry, kind: str) -> Table:
    wanted, walls = entry["patches"].words(), case.tables["boundary"]
    patches = [
        name
        for name in walls
        if any(matches(word, own, entry) for word in wanted for own in case.mesh.names_of(name))
        and walls[name]["type"] not in ("empty", "periodic", "interface", "fan", "porous-jump")
    ]
    if not patches or "viscosity" not in case.table("fluid"):
        raise entry["patches"].error("it names no boundary of a flow.")
    if entry.is_on("porosity"):
        case.note(entry["porosity"], "the force on porous zones is not counted.")
    density = entry.number_of("rhoInf", 1.0)
    reference: Table = {"density": density} if density != 1 else {}
    reference |= {"pressure": level / density} if (level := entry.number_of("pRef", 0)) else {}
    given = entry.merged("coordinateSystem")
    reference |= {"centre": centre.vector()} if (centre := given.get("CofR", "origin")) else {}
    if kind == "forceCoeffs":
        reference |= {"velocity": entry["magUInf"].number(), "length": entry["lRef"].number()}
        reference["area"] = entry["Aref"].number() / case.share
        for key, *theirs in (
            ("drag_direction", "dragDir", "e1"),
            ("lift_direction", "liftDir", "e3"),
        ):
            if way := given.get(*theirs):
                along = [part for axis, part in enumerate(way.vector()) if axis != case.flat_axis]
                reference |= {key: way.vector()} if any(along) else {}
    return {"type": "force", "boundary": patches} | ({"reference": reference} if reference else {})


def _points(entry: Entry) -> Table:
    return {
        "type": "points",
        "at": entry.shaped(entry.values[-1:], (-1, 3)).tolist(),
        "skip_outside": True,
    }


def _sets(case: Folder, entry: Entry) -> None:
    sets = entry["sets"]
    for each in [*sets, *(e for item in sets.items if isinstance(item, list) for e in item)]:
        with case.attempt(essential=False):
            if not isinstance(each, Entry):
                raise sets.error("it must list dictionaries.")
            name = f"{entry.key}-{each.key}"
            if (kind := each["type"].word()) in ("cloud", "points", "polyLine"):
                _enter(case, name, _points(each["points"]))
            elif kind in _LINES:
                count = max(round(each.number_of("nPoints", 101)), 2)
                line = {"type": "line", "from": each["start"].vector(), "to": each["end"].vector()}
                _enter(case, name, line | {"count": count, "skip_outside": True})
            else:
                raise unsupported(each, f"set of the type {kind}")
