"""What a column's heading says: the quantity, its unit, and whether it is only a statistic."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from parfv import text
from parfv.spreadsheet import units

AXES = {"x": "m", "y": "m", "z": "m", "t": "s"}
_LONGEST = 200  # characters, beyond which a cell is no heading
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*+)\)|\[([^\[\]]*+)\]")
_NAME_AND_UNIT = re.compile(r"([^\s/,]+)\s*(?:/|,|\sin\s)\s*(.+)")  # as in y/mm, or y in mm
_STATISTIC = re.compile(
    r"\b(r\.?m\.?s|st\.? ?dev|std|sd|sigma|standard dev\w*|var|variance|err|errors?|uncertainty"
    r"|unc|fluct\w*|min|max|minimum|maximum)\b|[±σ]|\+/?-",
    re.IGNORECASE,
)
_NEUTRAL = re.compile(r"mean|avg|average|[xyzt]|(non-?)?dimension(al|less)", re.IGNORECASE)


class Heading(NamedTuple):
    """The reading of a heading as one of the wanted columns."""

    written: str
    name: str
    rank: tuple[bool, bool, bool]  # Of several headings for one name, the lowest is taken.
    factor: float = 1.0  # This converts the values to SI.
    warning: str = ""


class Headings:
    """`wanted` gives each column's SI unit, several joined by "or", or none if it is not known.

    `others` are names that mean something else, so that they are not taken for a wanted one in
    another letter case. The temperature T is always one of them: it is never the time t.
    """

    def __init__(self, wanted: Mapping[str, str], others: Collection[str] = ()) -> None:
        self._units = {**wanted, **AXES}
        self._names = text.NameIndex([*self._units, *others, "T"])

    def read(self, cell: str, below: Collection[str] = ()) -> Heading | None:
        """`below` holds the cells between the heading and the values, such as a unit."""
        if len(cell) > _LONGEST:
            return None
        cell = _tidied(cell)
        given, remarks = (cell, []) if cell in self._units else _split(cell)
        for lower in filter(None, (_tidied(each[:_LONGEST]) for each in below)):
            remarks += _remarks(lower) if lower[0] in "([" else [lower]
            cell += f" {lower}" if lower[0] in "([" else f" ({lower})"
        if given in self._units and remarks == [] and (own := _split(given)[1]):
            remarks = [remark for remark in own if _is_unit(remark)]  # A key named it in full.
        name = self._name_of(given, remarks)
        if name not in self._units:
            return None
        factor, warnings = 1.0, []
        for remark in dict.fromkeys(remarks):
            if (size := self._size(name, remark)) is not None:
                factor *= size
            elif _STATISTIC.search(remark):
                return None
            elif not _NEUTRAL.fullmatch(remark):
                warnings.append(self._doubt(name, remark))
        rank = (name != given, bool(warnings), bool(remarks))
        if factor != 1:
            warnings.append(
                f"is converted to {self._units[name].partition(' or ')[0]}. If the case itself is "
                "not in SI units, remove the unit from the heading."
            )
        warning = f"the column '{cell}' {warnings[0]}" if warnings else ""
        return Heading(cell, name, rank, factor, warning)

    def _name_of(self, given: str, remarks: list[str]) -> str:
        """Only a unit can make T the time, or t the temperature."""
        if given in ("T", "t"):
            for remark in remarks:
                unit = units.parse(remark)
                if units.temperature_scale(remark) or unit == units.parse("K"):
                    return "T"
                if unit and unit.dimensions == (0, 0, 1, 0) and not _STATISTIC.search(remark):
                    return "t"
        return self._names.spelling(given)

    def _size(self, name: str, remark: str) -> float | None:
        """Return the factor to SI, if the remark is a unit that suits the column."""
        if units.temperature_scale(remark) or not (unit := units.parse(remark)):
            return None
        if unit == units.parse("1"):  # A case may be written without dimensions.
            return 1.0
        suitable = filter(None, map(units.parse, self._units[name].split(" or ")))
        if any(unit.dimensions == each.dimensions for each in suitable):
            return unit.size
        return 1.0 if not self._units[name] and unit.size == 1 else None

    def _doubt(self, name: str, remark: str) -> str:
        if scale := units.temperature_scale(remark):
            return (
                f"is read as it is, in {scale}, so every other temperature of the case must be in "
                f"{scale} too. If they are in kelvin, convert the column."
            )
        if not (unit := self._units[name]):
            return f"is read as it is. If the case does not use {remark} too, convert the column."
        return (
            f"is read as it is, in {unit}, since parfv cannot convert '{remark}' to that. If it is "
            f"in another unit, convert the column; otherwise call it {name}."
        )


def _tidied(cell: str) -> str:
    return " ".join(cell.translate(_FULL_WIDTH).split())


def _split(cell: str) -> tuple[str, list[str]]:
    """Return the name, and the remarks that follow it."""
    if (found := _NAME_AND_UNIT.fullmatch(cell)) and _is_dimensional(found[2]):
        return found[1], [found[2]]
    name = re.split(r"[(\[]", cell)[0]
    return name.strip(), _remarks(cell[len(name) :])


def _remarks(written: str) -> list[str]:
    pieces = filter(None, _BRACKETED.split(written))
    remarks = (remark.strip() for piece in pieces for remark in re.split("[,;]", piece))
    return [remark.removeprefix("in ") for remark in remarks if remark]


def _is_unit(written: str) -> bool:
    return bool(units.temperature_scale(written) or units.parse(written))


def _is_dimensional(written: str) -> bool:
    """In y/h, x/c and y/D the letter is a length of the case's own, and no unit."""
    return _is_unit(written) and (len(written) > 1 or written in "msK℃℉")
