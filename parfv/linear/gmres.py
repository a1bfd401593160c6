"""PETSc's flexible GMRES, for an operator and a preconditioner that are functions of arrays."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.linear.petsc import PETSc
from parfv.parallel import world

Operator = Callable[[Floats, Floats], None]  # fills its second argument from its first
_REASONS: Any = PETSc.KSP.ConvergedReason


class _Shell:
    def __init__(self) -> None:
        self.function: Operator | None = None

    def mult(self, _: Any, given: Any, result: Any) -> None:
        assert self.function
        self.function(given.array_r, result.array)

    apply = mult


class Gmres:
    """For `size` unknowns on this rank. It never restarts, but stops at `most` iterations."""

    def __init__(self, size: int, most: int) -> None:
        self._product, self._preconditioner = _Shell(), _Shell()
        sizes = (size, round(world.total(size)))
        matrix = PETSc.Mat().createPython((sizes, sizes), self._product, comm=world.comm)
        matrix.setUp()
        self._x, self._b = matrix.createVecs()
        self._ksp = PETSc.KSP().create(world.comm)
        self._ksp.setOperators(matrix)
        self._ksp.setType("fgmres")
        self._ksp.setGMRESRestart(most)
        self._ksp.setTolerances(max_it=most)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(self._preconditioner)
        # PETSc would put off destroying them until after Python has ended, and then call Python.
        for made in (matrix, self._ksp.getPC(), self._ksp):
            weakref.finalize(self, made.destroy)
        self.iterations = 0  # of the last solve

    def solve(
        self,
        product: Operator,
        preconditioner: Operator,
        b: Floats,
        tolerance: float,
        probe: tuple[int, float] | None = None,
    ) -> tuple[Floats, float]:
        """The solution, and the share of the residual that it leaves, which is NaN on a failure.

        It gives up after a `probe`'s iterations, unless they leave less than its share.
        """

        def verdict(_: Any, iterations: int, left: float) -> int:
            if not np.isfinite(left):
                return _REASONS.DIVERGED_NANORINF
            if probe and iterations == probe[0] and left > probe[1] * size:
                return _REASONS.CONVERGED_ITS
            return _REASONS.CONVERGED_RTOL if left <= tolerance * size else _REASONS.ITERATING

        self._product.function, self._preconditioner.function = product, preconditioner
        self._b.array[...] = b
        size = self._b.norm()
        self._ksp.setConvergenceTest(verdict)
        if 0 < size < np.inf:
            self._ksp.solve(self._b, self._x)
        self._product.function = self._preconditioner.function = None
        if not 0 < size < np.inf:
            self.iterations = 0
            return np.zeros_like(b), 0.0 if size == 0 else np.nan
        self.iterations = self._ksp.getIterationNumber()
        failed = self._ksp.getConvergedReason() == _REASONS.DIVERGED_NANORINF
        return self._x.array_r.copy(), np.nan if failed else self._ksp.getResidualNorm() / size
