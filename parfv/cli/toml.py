"""A case's tables as the text of a case file."""

import json
import re
from typing import Any

_NAMED = ("boundary", "material", "scalar", "report")  # whose tables each stand under a name


def text_of(tables: dict[str, Any], remarks: dict[str, str]) -> str:
    """`remarks` stand beside the tables or keys whose dotted names they have."""
    sections = []
    for name, table in tables.items():
        for path, own in (
            [((name, k), t) for k, t in table.items()] if name in _NAMED else [((name,), table)]
        ):
            lines = {path: f"[{'.'.join(map(_key, path))}]"}
            lines |= {(*path, key): f"{_key(key)} = {_value(value)}" for key, value in own.items()}
            said = (remarks.get(".".join(place)) for place in lines)
            sections.append(
                "".join(
                    line + f"  # {r}" * bool(r) + "\n"
                    for line, r in zip(lines.values(), said, strict=True)
                )
            )
    return "\n".join(sections)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
