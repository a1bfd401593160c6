"""How the pressure correction takes the response D′ of two cells to their face."""

from collections.abc import Callable

from parfv.arrays import Floats
from parfv.fv.gradients import between
from parfv.kernels import dot, norm
from parfv.parallel.grid import Grid

FaceCoefficient = Callable[[Grid, int, Floats], float]


def lien(grid: Grid, f: int, response: Floats) -> float:
    """A volume S·d over the mean of the two cells' a_P."""
    P, N = grid.owner[f], grid.neighbour[f]
    volume = dot(grid.area[f], grid.area[f]) / grid.conductance[f]
    return 2 * volume / (grid.volume[P] / response[P] + grid.volume[N] / response[N])


def distance_weighted(grid: Grid, f: int, response: Floats) -> float:
    """Rafee and Rahimzadeh's mean, in which each cell counts by its own distance from the face."""
    P, N = grid.owner[f], grid.neighbour[f]
    near, far = (
        norm(grid.face_centre[f] - grid.centre[P]),
        norm(grid.face_centre[f] - grid.centre[N]),
    )
    return (near * response[P] + far * response[N]) / (near + far)


# D′ on a face, for the pressure correction. The converged answer does not depend on it.
FACE_COEFFICIENTS: dict[str, FaceCoefficient] = {
    "linear": between,
    "lien": lien,
    "distance-weighted": distance_weighted,
}
