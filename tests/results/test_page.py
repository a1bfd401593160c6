"""The report page, as a reader uses it."""

import json
import re

import numpy as np
import pytest

from parfv.mesh.box import Box
from parfv.results.page.raster import Image
from parfv.results.page.reading import Results
from parfv.results.page.report import write_page
from parfv.results.page.sheets import bounds, sections
from parfv.results.page.views import Views
from parfv.results.quantities import Units
from parfv.results.stream import Stream
from tests.browser import CHROMIUM, middle, opened, until
from tests.problems import WALL, box, cavity, fluid, shipped
from tests.running import build, changed

HOSTILE = '=1+1 <script>alert("x")<b>x $\N{GREEK SMALL LETTER ALPHA}^$'
FIELDS, WALLS = (f"document.querySelector('#{name} .view')" for name in ("fields", "walls"))
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is absent")


def recorded(case, folder, **changes):
    simulation = build(case, **changes)
    simulation.record(folder)
    return simulation.write(simulation.solve(), folder)


def block_in_a_stream(dim):
    """A unit block about the origin, in a box that is 12 wide."""
    mesh = box(*[24 if dim == 2 else 12] * dim, size=[12] * dim, origin=[-6] * dim)
    reach = 0.5 if dim == 2 else 1
    stream = {"type": "far-field", "velocity": [1, 0, 0][:dim]}
    force = {"type": "force", "boundary": "block", "reference": {"velocity": 1, "area": 1}}
    return {
        "mesh": mesh | {"cut_out": {"block": f"max(abs(x), abs(y), abs(z)) < {reach}"}},
        "fluid": fluid(0.2),
        "boundary": {"block": WALL, "ymin": WALL, "default": stream},
        "report": {"load": force},
    }


@pytest.mark.parametrize("dim", [2, 3])
def test_a_picture_shows_the_field_where_it_is(dim):
    mesh = Box([2, 1, 3][:dim], [10] * dim).elements()
    centres = mesh.corners.means(mesh.points)
    arrays = dict(zip("xyz", centres.T, strict=False))
    for sheet in sections(mesh, arrays, np.full(dim, 0.33)):
        whole = bounds(mesh.points)
        image = Image.of(sheet, whole + 0.15 * np.array([[1], [-1]]) * whole[1])
        for axis, exact in zip(sheet.axes, np.meshgrid(image.x, image.y), strict=True):
            assert abs(image.layers["xyz"[axis]] - exact).max() < 1e-9


def test_units_follow_the_geometry():
    plane, revolved = (Units.of({"mesh": {"geometry": g}}, 2) for g in ("planar", "axisymmetric"))
    assert [plane("fx"), revolved("fx"), plane("U_mean"), plane("cp")] == ["N/m", "N", "m/s", ""]
    assert Units(3, ["k"])("k") == ""


@needs_chromium
def test_a_plane_is_zoomed_and_probed(tmp_path):
    """In Couette flow u = y. The sides only let it pass."""
    sides = {"xmin": {"type": "periodic", "partner": "xmax"}}
    line = {"type": "line", "from": [0.5, 0], "to": [0.5, 1], "source": "<b>x</b>"}
    case = changed(cavity(box(12, 12), 1), report={HOSTILE: line}, fluid__force=["0 * t", 0])
    case["boundary"] |= sides
    case |= {"scalar": {"dye": {"diffusivity": 1}}}
    case["boundary"]["ymax"] |= {"scalar": {"dye": 1}}
    summary = recorded(case, tmp_path)
    with opened(write_page(tmp_path)) as page:
        assert page.locator(".verdict").inner_text().startswith("Converged")
        assert page.locator(".warn").all_inner_texts() == summary["warnings"] != []
        assert page.locator("h3").inner_text() == HOSTILE and page.locator("h3 *").count() == 0
        assert page.get_by_text("Published by <b>x</b>.").count() == 1
        x, y = middle(page, "#fields .nsewdrag")
        page.mouse.move(x, y - 100)
        height = f"{FIELDS}.data[0].dy * {FIELDS}.data[0].z.length"
        while (before := page.evaluate(height)) > 0.8:  # no turn is left to land during the drag
            page.mouse.wheel(0, -200)
            until(page, f"{height} < {0.95 * before}")
        low = page.evaluate(f"{FIELDS}.data[0].y0")
        page.mouse.down(), page.mouse.move(x, y - 150, steps=3), page.mouse.up()
        until(page, f"{FIELDS}.data[0].y0 < {low - 0.01}")
        bare = page.evaluate(f"{FIELDS}.layout.images[0].source.length")
        page.check("#fields [name=Mesh]")
        until(page, f"{FIELDS}.layout.images[0].source.length > {bare}")
        page.mouse.move(x + 20, y, steps=3)
        text = page.locator("#fields .hovertext").text_content()
        speed, _, height = map(float, re.findall(r"= (-?[\d.]+)", text))
        assert text.startswith("|U| [m/s]") and speed == pytest.approx(height, abs=1e-3)
    names = {path.stem for path in tmp_path.glob("pictures/*.png")}
    assert {"field-U", "field-dye", "convergence"} < names


@needs_chromium
def test_walls_are_turned_and_coloured(tmp_path):
    recorded(block_in_a_stream(3), tmp_path)
    with opened(write_page(tmp_path)) as page:
        assert page.evaluate(f"{FIELDS}.layout.yaxis.range") == pytest.approx([-2.5, 2.5])
        eye = f"{WALLS}.layout.scene.camera.eye.x"
        before, (x, y) = page.evaluate(eye), middle(page, "#walls .view")
        page.mouse.move(x, y), page.mouse.down()
        page.mouse.move(x + 150, y, steps=4), page.mouse.up()
        until(page, f"Math.abs({eye} - {before}) > 0.1")
        page.select_option("#walls [name=Walls]", "y⁺")
        page.select_option("#walls [name=Plane]", index=1)
        page.check("#walls [name='Outer walls']")
        until(page, f"{WALLS}.data.map(each => each.meta) + '' == 'y⁺,y⁺,|U| [m/s]'")
        assert abs(page.evaluate(eye) - before) > 0.1


def along_the_body(folder):
    results = Results.open(folder)
    views = Views(*results.fields()[:2], results.walls(2), Units(2))
    return views.coefficients(Stream(**results.run["stream"]))


def test_a_lift_alone_sets_the_way_along_the_body(tmp_path):
    """The stream runs down y, and so does the drag if the lift is along x."""
    case = block_in_a_stream(2)
    case["boundary"] = {"block": WALL, "default": {"type": "far-field", "velocity": [0, -1]}}
    case["report"]["plain"] = {"type": "force", "boundary": "block"}
    summary = recorded(case, tmp_path, report__load__reference__lift_direction=[1, 0])
    along = along_the_body(tmp_path)
    sides = abs(along["y"]) < 0.5
    assert summary["reports"]["load"]["drag_coefficient"] > 0 and sides.sum() == 4
    assert (along["cf"][sides] > 0).all()


def test_the_forces_are_followed_and_cp_adds_up_to_the_drag(tmp_path):
    load = recorded(block_in_a_stream(2), tmp_path)["reports"]["load"]
    results = Results.open(tmp_path)
    history = results.iterates["load"]
    assert list(history["t"]) == list(results.progress["t"])
    assert history["fx"][-1] == pytest.approx(load["fx"], rel=1e-12) != history["fx"][0]
    along = along_the_body(tmp_path)
    front, back = (along["cp"][along["x"] == x].mean() for x in (-0.5, 0.5))
    assert (front - back) / 2 == pytest.approx(load["pressure_fx"])
    page = write_page(tmp_path).read_text()
    assert f"<b>{load['drag_coefficient']:#.5g} ± " in page and "Along the body" in page


def test_an_answer_that_one_step_finds_is_not_in_doubt(tmp_path):
    recorded(shipped("composite-wall"), tmp_path)
    assert "<b>52.376 ± 0.001 W/m²</b>" in write_page(tmp_path).read_text()


@pytest.mark.parametrize("dim", [1, 2])
def test_a_run_in_time_has_its_page_before_its_end(dim, tmp_path):
    case = {
        "mesh": box(*[8] * dim),
        "fluid": {"density": 1, "conductivity": 1, "specific_heat": 1},
        "boundary": {"xmin": WALL | {"temperature": 1}, "default": WALL},
        "initial": {"temperature": 0.5},
        "time": {"end": 0.1, "step": 0.02},
        "report": {"in": {"type": "heat", "boundary": "xmin"}},
    }
    simulation = build(case)
    simulation.record(tmp_path)
    simulation.step(), simulation.step()
    page = write_page(tmp_path).read_text()
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    labels = [panel["y_label"] for panel in data["panels"]]
    assert "Still running" in page and f"heat [W/m{'²' * (dim == 1)}]" in labels
