"""Telling the page and the pictures that parfv drew from a user's files of the same names."""

import re
from pathlib import Path

from parfv.errors import InputError

PAGE, PICTURES = "report.html", "pictures"
SOFTWARE = "parfv"  # This is named in the head of a page, and in the metadata of a picture.
GENERATOR = f'<meta name="generator" content="{SOFTWARE}">'
# Earlier releases did not name themselves, so their files are known by these traits.
_UNSIGNED_PAGE = re.compile(
    rb'<!doctype html>\s*<html lang="en"><head>.*Content-Security-Policy.{0,20}default-src', re.S
)
_UNSIGNED_PICTURE = re.compile(r"convergence|surface|timings|(field|report|history|sweep)\b.*")


def page_files(folder: Path) -> set[Path]:
    """The page and the pictures that parfv has drawn in this folder."""
    head = _head(folder / PAGE)
    signed = GENERATOR.encode() in head
    unsigned = not signed and _UNSIGNED_PAGE.match(head)
    paths = {folder / PAGE} if signed or unsigned else set()
    for path in (folder / PICTURES).glob("*.png"):
        head = _head(path)
        if f"Software\0{SOFTWARE}".encode() in head or (
            unsigned and b"Software\0Matplotlib" in head and _UNSIGNED_PICTURE.fullmatch(path.stem)
        ):
            paths.add(path)
    return paths


def refuse_foreign_page(folder: Path) -> None:
    if (folder / PAGE).exists() and folder / PAGE not in page_files(folder):
        raise InputError(
            f"{folder / PAGE} was not written by parfv, and would be overwritten. Move it away."
        )


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with open(path, "rb") as file:
        return file.read(1024)
