"""The manual's commands, cases and scripts are run as they stand."""

import json
import re
import shlex
import tomllib

import jsonschema
import pytest

from parfv import shipped
from scripts.reference import documents
from tests.problems import WALL, box
from tests.running import ROOT, build, python

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
FILES = {"geo": "channel.geo", "toml": "case.toml", "python": "script.py"}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem
)
def test_what_a_page_shows_works(page, tmp_path):
    for kind, text in blocks(page):
        tables = tomllib.loads(text) if kind == "toml" else {}
        if tables and "fluid" not in tables:  # a fragment
            rest = {"default": {"type": "outlet"} if "boundary" in tables else WALL}
            whole = {"mesh": box(4, 4), "fluid": {"density": 1, "viscosity": 1}} | tables
            assert build(whole | {"boundary": rest | tables.get("boundary", {})}).flow.grid.cells
        elif kind in FILES:
            (tmp_path / FILES[kind]).write_text(text)
        commands = [["script.py"]] * (kind == "python")
        commands += [
            ["-m", *shlex.split(line)]
            for line in re.findall(r"^parfv .*", text, re.MULTILINE)
            if kind == "sh"
        ]
        for command in commands:
            done = python(*command, folder=tmp_path)
            assert done.returncode == 0, (command, done.stderr)
    if page.stem == "tutorial":
        drag = json.loads((tmp_path / "results/summary.json").read_text())["reports"]["drag"]
        assert drag["drag_coefficient"] == pytest.approx(5.5795, rel=0.01)


def test_every_link_leads_somewhere():
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\(([^)]+)\)", p.read_text())]
    assert links
    for page, link in (pair for pair in links if not pair[1].startswith("https:")):
        name, _, heading = link.partition("#")
        assert (target := page.parent / (name or page.name)).exists(), (page, link)
        assert not heading or f"# {heading.replace('-', ' ')}\n" in target.read_text().lower()


def test_the_reference_is_that_of_the_model():
    for path, text in documents().items():
        assert path.read_text() == text, "run: python -m scripts.reference"


def test_the_schema_takes_the_examples_and_refuses_a_mistake():
    validator = jsonschema.Draft7Validator(json.loads((ROOT / "docs/case.schema.json").read_text()))
    for name in shipped.names():
        validator.validate(case := tomllib.loads((shipped.example(name) / "case.toml").read_text()))
    assert not validator.is_valid(case | {"solver": {"tolerence": 1}})
