import numpy as np
import pytest

from parfv.arrays import sum_by
from parfv.errors import InputError
from parfv.mesh.box import Box
from parfv.mesh.elements import HEXAHEDRON, PRISM, PYRAMID, TETRAHEDRON, Elements
from parfv.mesh.lists import Lists
from parfv.mesh.model import connect
from parfv.mesh.quality import quality

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SOLIDS = {
    TETRAHEDRON: ([CUBE[i] for i in (0, 1, 3, 4)], 1 / 6, (1 / 4, 1 / 4, 1 / 4)),
    HEXAHEDRON: (CUBE, 1, (1 / 2, 1 / 2, 1 / 2)),
    PRISM: ([CUBE[i] for i in (0, 1, 3, 4, 5, 7)], 1 / 2, (1 / 3, 1 / 3, 1 / 2)),
    PYRAMID: (CUBE[:5], 1 / 3, (3 / 8, 3 / 8, 1 / 4)),
}


def cells(code, points, rows):
    shapes = np.full(len(rows), code, np.uint8)
    return Elements(np.array(points, float), shapes, Lists.from_rows(np.array(rows)), {})


@pytest.mark.parametrize("code", SOLIDS)
def test_every_solid_under_any_affine_map_mirrors_included(code):
    corners, volume, centroid = SOLIDS[code]
    random = np.random.default_rng(code)
    for _ in range(20):
        matrix, shift = random.normal(size=(3, 3)), random.normal(size=3) * 100
        mesh = connect(cells(code, corners @ matrix + shift, [range(len(corners))]))
        assert mesh.volume[0] == pytest.approx(volume * abs(np.linalg.det(matrix)), rel=1e-9)
        np.testing.assert_allclose(mesh.centre[0], centroid @ matrix + shift, atol=1e-9)
        # ∮ x ⊗ n dS = V I holds only with true centroids and outward areas.
        moments = (mesh.face_centre - shift).T @ mesh.area
        np.testing.assert_allclose(moments, mesh.volume[0] * np.eye(3), atol=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_warped_cells_close_and_fill_the_box(dim, seed):
    random = np.random.default_rng(seed)
    elements = Box([1.0] * dim, [4] * dim).elements()
    free = (elements.points > 0) & (elements.points < 1)
    elements.points += free * random.uniform(-0.08, 0.08, free.shape)
    mesh = connect(elements)
    assert mesh.volume.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(mesh.volume @ mesh.centre, 0.5, atol=1e-13)
    inward = sum_by(mesh.neighbour, mesh.area[: mesh.interior], mesh.cells)
    np.testing.assert_allclose(sum_by(mesh.owner, mesh.area, mesh.cells), inward, atol=1e-14)


def test_a_face_centroid_is_not_the_mean_of_its_corners():
    trapezium = [(0, 0), (3, 0), (2, 1), (1, 1)]
    mesh = connect(cells(HEXAHEDRON, [(*p, z) for z in (0, 1) for p in trapezium], [range(8)]))
    np.testing.assert_allclose(mesh.face_centre[mesh.area[:, 2].argmin()], (1.5, 5 / 12, 0))


def test_a_box_has_its_sides_and_stretching():
    mesh = connect(Box([2, 3, 4], [4, 5, 6], [1, 1, 1], [0, 2, 0]).elements())
    assert mesh.boundaries == {
        "xmin": 30,
        "xmax": 30,
        "ymin": 24,
        "ymax": 24,
        "zmin": 20,
        "zmax": 20,
    }
    on_top = mesh.zone == mesh.zone_names.index(("ymax",))
    np.testing.assert_allclose(mesh.face_centre[mesh.interior :][on_top, 1], 4)
    assert mesh.centre[0, 1] == pytest.approx(1 + 0.75 * (1 - np.tanh(1.2) / np.tanh(2)))


def test_quality_of_a_sheared_lattice():
    elements = Box([1, 1], [5, 5]).elements()
    elements.points[:, 0] += elements.points[:, 1] * np.tan(np.radians(30))
    measures = quality(connect(elements))
    assert measures["non_orthogonality"]["max"] == pytest.approx(30)
    assert measures["skewness"]["max"] == pytest.approx(0, abs=1e-12)
    thin = quality(connect(Box([1, 1], [2, 20]).elements()))
    assert thin["aspect_ratio"]["mean"] == pytest.approx(10)


@pytest.mark.parametrize(
    "rows, cause",
    [([(0, 1, 4)], "no volume"), ([(0, 1, 2), (1, 0, 3), (0, 1, 5)], "more than two cells")],
)
def test_impossible_cells_are_named_with_their_place(rows, cause):
    with pytest.raises(InputError, match=rf"at \(.*{cause}"):
        connect(cells(5, [(0, 0), (1, 0), (0, 1), (0, -1), (2, 0), (1, 1)], rows))
