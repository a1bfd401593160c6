import gzip
import itertools
import random
import re

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.foamfile import parser
from parfv.foamfile.entries import as_text
from parfv.foamfile.patterns import matcher

SAMPLE = r"""/* a banner */
FoamFile { version 2.0; format ascii; }
speed 2; way (1 0 0); // a remark
nu nu [0 2 -1 0 0 0 0] 1e-5;
base { type wall; inner { depth 3; } }
#include "more"
#includeIfPresent "absent"
div(phi,U) Gauss linear;
"(in|out)let.*" { $base; type patch; value uniform ($speed 0 0); }
outlet2 { type own; deep $:base.inner.depth; path ${/base/inner/depth}; up $..speed; }
base { added on; }
area #eval{ pi() * $speed * ${speed} };
rows table 2((0 1) (1 2));
field nonuniform List<vector> 2((1 2 3) (4 5 6));
same nonuniform List<scalar> 3{0.5};
gone 1;
#remove gone
code #{ return "}"; #};
"""


def read(folder, text, **others):
    for name, content in {"main": text, "more": "included $way;", **others}.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return parser.read(folder / "main", folder)


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda t: gzip.compress(t.encode()),
        lambda t: gzip.compress(t[:200].encode()) + gzip.compress(t[200:].encode()),
        lambda t: t.replace("\n", "\r\n").encode("utf-16"),
        lambda t: t.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        lambda t: t.replace(" ", "\N{NO-BREAK SPACE}" * 2).encode("cp1252"),
        lambda t: t.replace(" ", "\N{NARROW NO-BREAK SPACE}").encode(),
    ],
)
def test_macros_includes_and_patterns(tmp_path, encode):
    file = read(tmp_path, encode(SAMPLE))
    assert file["nu"].number() == 1e-5 and file["included"].vector() == [1, 0, 0]
    assert file.find("inlet7")["value"].vector() == [2, 0, 0] and not file.find("wall")
    assert [file.find(name)["type"].word() for name in ("outlet", "outlet2")] == ["patch", "own"]
    assert [file["outlet2"][key].number() for key in ("deep", "path", "up")] == [3, 3, 2]
    assert file["base"].is_on("added") and file["base"]["type"].word() == "wall"
    assert file["area"].number() == pytest.approx(4 * np.pi) and not file.get("gone")
    assert file["rows"].values == ["table", [[0, 1], [1, 2]]]
    assert file["field"].values[-1].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert file["same"].values[-1].tolist() == [0.5] * 3
    assert file["div(phi,U)"].place == "main, line 8" and not [*file.flaws()]


def test_what_is_written_is_read_back(tmp_path):
    text = "".join(map(as_text, read(tmp_path, SAMPLE)))
    assert "".join(map(as_text, read(tmp_path, text))) == text


@pytest.mark.parametrize(("dtype", "arch"), [("<f8", "LSB;scalar=64"), (">f4", "MSB;scalar=32")])
def test_binary_lists(tmp_path, dtype, arch):
    values = np.frombuffer(b");\n/*(" * 8, dtype).reshape(-1, 3)
    head = f'FoamFile {{ format binary; arch "{arch}"; }}\na List<vector> {len(values)}\n('
    file = read(tmp_path, head.encode() + values.tobytes() + b");\nb 1;")
    assert np.array_equal(file["a"].values[-1], values) and file["b"].number() == 1


@pytest.mark.parametrize(
    "code",
    ['#calc "system(\\"touch ran\\")"', "#codeStream { code #{ ran #}; }", '#eval "open(1)"'],
)
def test_code_is_refused_where_it_is_needed(tmp_path, code):
    file = read(tmp_path, f"a 1;\nb {code};\nc 2;")
    assert file["c"].number() == 2
    with pytest.raises(InputError, match="main, line 2: b: .*runs no code"):
        file["b"].number()


BOMB = "a0 (1 1);" + "".join(f"a{i + 1} ($a{i} $a{i});" for i in range(50))
HOSTILE = {
    "a {\n" * 10_000 + "}" * 10_000: "line 60: this is nested over 60 deep",
    "a " + "(" * 10_000 + ")" * 10_000 + ";": "line 1: this is nested",
    'a 1;\n#include "main"': "line 2: main includes itself",
    '#include "other"': "other, line 1: main includes itself",
    BOMB: "its macros expand to far too much",
    "a { b 1;\n": "the file ends within what begins at main, line 1",
    "a 1 }": "'}' is out of place",
    "/* a": "never closed",
    "a List<scalar> 999999999999(1 2);": "not as long as it announces",
    "a List<scalar> 0(": "not as long as it announces",
    "a List<vector> 2((1 2 3) (4 x 6));": "other than numbers",
}


@pytest.mark.parametrize("text", HOSTILE, ids=range(len(HOSTILE)))
def test_hostile_files_are_refused_by_place(tmp_path, text):
    with pytest.raises(InputError, match=HOSTILE[text]):
        read(tmp_path, text, other='#include "main"')


def test_a_name_keeps_a_letter_whose_last_byte_is_that_of_a_no_break_space(tmp_path):
    assert read(tmp_path, "voilà 1;")["voilà"].number() == 1


def test_patterns_match_what_python_matches():
    draw = random.Random(0)

    def pattern(depth):
        def factor():
            if depth and draw.random() < 0.1:
                return f"{draw.choice(['(?!', '(?='])}{pattern(depth - 1)})"
            atom = draw.choice(["a", "b", ".", "[ab]", "[^a]", r"\w"])
            if depth and draw.random() < 0.4:
                atom = f"({pattern(depth - 1)})"
            return atom + draw.choice(["", "", "", "*", "+", "?", "*?", "{2}", "{1,2}", "{2,}"])

        counts = draw.choices(range(4), k=draw.randint(1, 2))
        return "|".join("".join(factor() for _ in range(count)) for count in counts)

    names = ["".join(each) for size in range(5) for each in itertools.product("ab", repeat=size)]
    for source in (pattern(2) for _ in range(300)):
        expected = [name for name in names if re.fullmatch(source, name)]
        assert list(filter(matcher(source), names)) == expected, source


@pytest.mark.parametrize(
    ("pattern", "name", "covered"),
    [
        ("(a+)+b", "a" * 60, False),
        (".?" * 40 + "x", "a" * 39 + "x", True),
        ("(?i)WALL.*", "wall7", True),
        ("^wall[[:digit:]]+$", "wall77", True),
        (r"a\(b\|", "a(b|", True),
    ],
)
def test_patterns_of_other_kinds(pattern, name, covered):
    assert matcher(pattern)(name) == covered


@pytest.mark.parametrize("pattern", ["*wall", "(a", "a)", "[a", "[b-a]", "a\\\\(", "(" * 30])
def test_a_bad_pattern_is_refused_by_place(tmp_path, pattern):
    with pytest.raises(InputError, match="line 1: .* this regular expression cannot be used"):
        read(tmp_path, f'"{pattern}" 1;').find("a")


def test_no_cut_or_mutation_gives_anything_but_a_refusal(tmp_path):
    draw, refused = random.Random(0), 0
    texts = [SAMPLE[:end] for end in range(0, len(SAMPLE), 3)]
    for _ in range(600):
        at = draw.randrange(len(SAMPLE))
        texts.append(
            SAMPLE[:at] + draw.choice('(){};"$#[]/*\0 9') + SAMPLE[at + draw.randrange(3) :]
        )
    for text in texts:
        try:
            read(tmp_path, text)
        except InputError as error:
            assert ", line " in str(error)
            refused += 1
    assert 0.2 < refused / len(texts) < 0.9


def test_a_pattern_answers_for_a_pasted_dictionary_but_not_for_a_value(tmp_path):
    file = read(tmp_path, 'level 3; all { ".*" { kind 1; } own { $p; value $level; } }')
    assert {entry.key: entry.number() for entry in file["all"]["own"]} == {"kind": 1, "value": 3}
