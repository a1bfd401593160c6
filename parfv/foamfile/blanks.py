"""What separates the words of an OpenFOAM file: spaces of every kind, and comments."""

import re

# Text that is pasted from a page or a PDF file brings no-break, thin and zero-width spaces.
# The last alternative is the no-break space of Windows-1252.
OTHER_SPACE = (
    rb"\xc2\xa0|\xe2\x80[\x80-\x8b\xaf]|\xe3\x80\x80|\xef\xbb\xbf|(?<![\x80-\x9f\xa1-\xff])\xa0"
)
GAP = re.compile(rb"(?:[\s\0\x1a]++|//[^\n]*+|/\*.*?\*/|%b)*+" % OTHER_SPACE, re.DOTALL)
_OTHER_SPACE = re.compile(OTHER_SPACE)
_COMMENT = re.compile(rb"//[^\n]*+|/\*.*?(?:\*/|\Z)", re.DOTALL)
_HEADER = re.compile(rb"FoamFile(?:\s|%b)*+\{([^{}]*+)\}" % OTHER_SPACE)


def plain(data: bytes) -> bytes:
    """Return text with an ordinary space in the place of each comment and each other space."""
    if b"/" in data:
        data = _COMMENT.sub(b" ", data)
    return data if data.isascii() else _OTHER_SPACE.sub(b" ", data)


def header(data: bytes) -> tuple[bytes, int]:
    """Return the plain text within the braces of FoamFile, and the place at which it ends."""
    found = _HEADER.search(data[:65536])
    return (plain(found[1]), found.end()) if found else (b"", 0)
