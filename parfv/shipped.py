"""The cases that come with parfv."""

from pathlib import Path

from parfv.errors import InputError, suggest

_FOLDER = Path(__file__).with_name("examples")


def names() -> list[str]:
    return sorted(path.parent.name for path in _FOLDER.glob("*/case.toml"))


def example(name: str) -> Path:
    """The folder of one of them."""
    if name not in names():
        raise InputError(f"there is no example '{name}'. {suggest(name, names())}")
    return _FOLDER / name
