"""Regular expressions as OpenFOAM's keys use them, matched without backtracking.

Python's matcher tries one way after another, which takes exponential time on a key such as
".?.?.?...x". Here each part of a pattern maps the set of places at which it may begin to the set
of places at which it can end, so the time is polynomial in the lengths of pattern and name.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache

Places = frozenset[int]
Part = Callable[[str, Places], Places]
_LONGEST, _DEEPEST = 100_000, 20  # characters, and levels of brackets
_TOKEN = re.compile(
    r"(\(\?[:=!]|[()|]|\[\^?+\]?+(?:\\.|[^\]\\])*+\]|\\x\w\w|\\u\w{4}|\\.|[^\[])"
    r"(?:([*+?]|\{\d{0,9},\d{0,9}\}|\{\d{1,9}\})[?+]?)?",
    re.DOTALL,
)
_POSIX_CLASSES = {"alpha": "a-zA-Z", "digit": "0-9", "alnum": "a-zA-Z0-9", "lower": "a-z"}
_POSIX_CLASSES |= {"upper": "A-Z", "xdigit": "0-9a-fA-F", "space": r"\s", "punct": r"!-/:-@\[-`{-~"}
_COUNTS = {"*": "0,", "+": "1,", "?": "0,1"}


@lru_cache(maxsize=10_000)
def matcher(pattern: str) -> Callable[[str], bool]:
    """Return the test of whether a pattern covers a whole name. A bad one raises `re.error`."""
    if len(pattern) > _LONGEST:
        raise re.error(f"it has more than {_LONGEST:,} characters")
    flags = re.IGNORECASE if pattern.startswith("(?i)") else re.NOFLAG
    pattern = pattern.removeprefix("(?i)")
    for name, characters in _POSIX_CLASSES.items():
        pattern = pattern.replace(f"[:{name}:]", characters)
    whole = _group(_tokens(pattern), flags, 0)
    start = frozenset([0])
    # Most names fail at the first letters, which matters where every patch has its own pattern.
    stem = "" if flags or "|" in pattern else re.split(r"\W|\w[*+?{]", pattern)[0]
    return lambda name: name.startswith(stem) and len(name) in whole(name, start)


def _tokens(pattern: str) -> Iterator[tuple[str, str]]:
    """Yield each mark, class or character, with the quantifier that follows it."""
    place = 0
    while place < len(pattern):
        if not (found := _TOKEN.match(pattern, place)):
            raise re.error("a [ is never closed")
        if found[1] in "*+?" or (found[2] and found[1][0] in "(|"):
            raise re.error("a *, + or ? has nothing before it to repeat")
        place = found.end()
        yield found[1], found[2] or ""


def _group(
    tokens: Iterator[tuple[str, str]], flags: re.RegexFlag, depth: int, opening: str = "("
) -> Part:
    """Read alternatives up to the closing bracket, or at depth 0 up to the end."""
    if depth > _DEEPEST:
        raise re.error(f"its brackets are nested more than {_DEEPEST} deep")
    branches: list[list[Part]] = [[]]
    run = ""  # characters and classes in a row, which leave no choice
    for token, quantifier in tokens:
        if token[0] not in "()|" and not quantifier:
            run += token
            continue
        if run:
            branches[-1].append(_fixed(run, flags))
            run = ""
        if token == ")":
            if not depth:
                raise re.error("a ) is never opened")
            return _repeated(_looking(_either(branches), opening), quantifier)
        if token == "|":
            branches.append([])
        elif token[0] == "(":
            branches[-1].append(_group(tokens, flags, depth + 1, token))
        else:
            branches[-1].append(_repeated(_fixed(token, flags), quantifier))
    if depth:
        raise re.error("a ( is never closed")
    branches[-1].append(_fixed(run, flags))
    return _either(branches)


def _fixed(run: str, flags: re.RegexFlag) -> Part:
    with warnings.catch_warnings(action="ignore"):
        match = re.compile(run, flags).match
    return lambda name, places: frozenset(
        [found.end() for place in places if (found := match(name, place))]
    )


def _either(branches: list[list[Part]]) -> Part:
    def ends(name: str, places: Places) -> Places:
        reached: Places = frozenset()
        for branch in branches:
            own = places
            for part in branch:
                if not (own := part(name, own)):
                    break
            else:
                reached |= own
        return reached

    return ends


def _looking(part: Part, opening: str) -> Part:
    """A lookahead keeps the places at which its part does, or does not, match."""
    if opening not in ("(?=", "(?!"):
        return part
    return lambda name, places: frozenset(
        place for place in places if bool(part(name, frozenset([place]))) == (opening == "(?=")
    )


def _repeated(part: Part, quantifier: str) -> Part:
    if not quantifier:
        return part
    low, comma, high = _COUNTS.get(quantifier, quantifier[1:-1]).partition(",")
    least = int(low or 0)
    most = int(high) if high else None if comma else least

    @lru_cache(maxsize=1000)  # Without this, repeats within repeats would multiply.
    def from_one(name: str, place: int) -> Places:
        return part(name, frozenset([place]))

    def once(name: str, places: Places) -> Places:
        return frozenset().union(*(from_one(name, place) for place in places))

    def ends(name: str, places: Places) -> Places:
        enough = len(name) + 1  # Further repeats could match only the empty text.
        for _ in range(min(least, enough)):
            places = once(name, places)
        reached = places
        for _ in range(enough if most is None else min(most - least, enough)):
            if not (places := once(name, places) - reached):
                break
            reached |= places
        return reached

    return ends
