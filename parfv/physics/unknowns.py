"""A flow's unknowns on this rank, as one flat vector."""

from collections.abc import Mapping

import numpy as np

from parfv.arrays import Floats


class Unknowns:
    """It holds no halo cell, no boundary value, and no flux that follows from the cells.

    A residual has the same layout: continuity stands in the pressure's place.
    """

    def __init__(self, present: Mapping[str, Floats]) -> None:
        self.present = present  # These are views of the flow's state, by name.
        self._ends = np.cumsum([values.size for values in present.values()])

    def parts(self, vector: Floats) -> dict[str, Floats]:
        """Views of a vector, by name."""
        views = zip(self.present.items(), np.split(vector, self._ends[:-1]), strict=True)
        return {name: view.reshape(values.shape) for (name, values), view in views}

    def gather(self) -> Floats:
        return np.concatenate([values.ravel() for values in self.present.values()])

    def scatter(self, vector: Floats) -> None:
        for name, values in self.parts(vector).items():
            self.present[name][...] = values
