"""Named parameters, and studies that sweep them."""

import json
import shutil

import numpy as np
import pytest

from parfv.case.model import from_tables
from parfv.cli.display import Display
from parfv.cli.main import TERMINAL
from parfv.errors import InputError
from tests.browser import CHROMIUM, opened
from tests.problems import box, cavity
from tests.running import changed, parfv, solve, write_case

LID = changed(
    cavity(box(16, 16), 100),
    parameters={"speed": 1, "n": 8, "nu": "0.01 * speed"},
    mesh__box__cells=["2 * n", 16],
    fluid__viscosity="nu",
    boundary__ymax__velocity=["speed", 0],
    report__lid={
        "type": "force",
        "boundary": "ymax",
        "reference": {"velocity": "speed", "area": 1},
    },
)


def study(folder, sweep, *more):
    done = parfv("study", folder, "--sweep", sweep, *more)
    assert done.returncode == 0, done.stderr
    return done.stdout, json.loads((folder / "results-study/study.json").read_text())["rows"]


def test_a_parameter_reaches_numbers_expressions_and_vectors():
    changes = {"fluid__force": ["minus^2 * y", "1 - minus"], "parameters__minus": -3}
    case = from_tables(changed(LID, parameters__speed=2, **changes))
    point = np.array([[0, 2.0]])
    assert case.mesh.box.cells == [16, 16] and case.report["lid"].reference.velocity == 2
    assert case.fluid.viscosity(point) == 0.02 and case.fluid.force(point).tolist() == [[18, 4]]


@pytest.mark.parametrize(
    "changes, complaint",
    [
        ({"parameters__x": 1}, "parameters.x: expressions cannot use that name"),
        ({"parameters__n": [1]}, "parameters.n is [1]. Give a number"),
        ({"parameters__n": "sped"}, "'sped' is no parameter. Did you mean 'speed'?"),
        ({"parameters__n": "1 / 0"}, "not a finite number"),
        ({"parameters__n": 0.3}, "mesh.box.cells[0] is 0.6, but it must be a whole number"),
        ({"solver__tolerance": "speed * y"}, "solver.tolerance must be one number"),
        ({"scalar__n": {"diffusivity": 1}}, "has a scalar's name"),
        ({"parameters": 3}, "must be a table"),
    ],
)
def test_a_bad_parameter_is_explained(changes, complaint):
    with pytest.raises(InputError) as caught:
        from_tables(changed(LID, **changes))
    assert complaint in str(caught.value)


def test_a_sweep_of_a_parameter_keeps_the_flow_similar_and_resumes(tmp_path):
    """The Reynolds number stays, so the coefficient does, and the force goes as speed²."""
    folder, out = write_case(tmp_path, LID), tmp_path / "results-study"
    _, rows = study(folder, "speed=1,2,3", "-n", 2)
    alone = solve(LID).reports["lid"]
    for row in rows:
        assert row["lid.drag_coefficient"] == pytest.approx(alone["drag_coefficient"], rel=1e-4)
        assert row["lid.fx"] == pytest.approx(row["speed"] ** 2 * alone["fx"], rel=1e-4)

    first = (out / "run-1/summary.json").read_text()
    (out / "run-2/summary.json").unlink()  # as a kill leaves them
    shutil.rmtree(out / "run-3")
    said, again = study(folder, "speed=1,2,3", "--restart")
    hows = ("as found before", "going on", "from the run before")
    assert all(how in line for how, line in zip(hows, said.splitlines(), strict=False))
    assert (out / "run-1/summary.json").read_text() == first
    assert [r["lid.fx"] for r in again] == pytest.approx([r["lid.fx"] for r in rows], rel=1e-4)

    _, other = study(folder, "speed=4,2", "--restart")
    assert other[0]["lid.fx"] == pytest.approx(16 * alone["fx"], rel=1e-4)
    if CHROMIUM:
        with opened(out / "report.html") as page:
            assert page.evaluate("document.getElementById('panel-0').data[0].x") == [2, 4]


def test_a_sweep_starts_each_run_from_the_last_on_the_same_mesh(tmp_path):
    _, rows = study(write_case(tmp_path, LID), "n=8,12,12")
    assert rows[2]["iterations"] < rows[1]["iterations"]
    drags = [row["lid.fx"] for row in rows]
    assert drags[2] == pytest.approx(drags[1], rel=1e-4) != drags[0]


@pytest.mark.parametrize("live, width", [(0, 80), (1, 80), (1, 200)])
def test_the_terminal_shows_the_reports_beside_the_residuals(live, width, monkeypatch, capsys):
    monkeypatch.setenv(TERMINAL, str(live))
    monkeypatch.setenv("COLUMNS", str(width))
    residuals = {"momentum": 1e-3, "continuity": 1e-4, "k": 0.02, "omega": 1e-3, "error": 0.01}
    wing = {"fx": 9.0, "drag_coefficient": 0.0123, "lift_coefficient": 1.07}
    Display(False, 1e-5, None).progress(3, residuals, {"wing": wing})
    line = capsys.readouterr().out
    assert "k 2.0e-02" in line and "wing: Cd 0.0123  Cl 1.07" in line
    assert ("momentum" in line) == (width > 80 or not live)
