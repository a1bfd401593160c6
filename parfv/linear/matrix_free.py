"""PETSc's Krylov methods, for an operator and a preconditioner that are functions of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from parfv.arrays import Floats
from parfv.linear import petsc
from parfv.linear.petsc import PETSc
from parfv.parallel import world

Operator = Callable[[Floats, Floats], None]  # It fills its second argument from its first.


def flexible_gmres(restart: int) -> str:
    """It allocates two vectors an iteration as it needs them, ten iterations at a time.

    After one pass of Gram-Schmidt its basis may not be orthogonal, and it would then understate
    the residual. So it makes a second pass where that is needed.
    """
    refinement = "-ksp_gmres_cgs_refinement_type refine_ifneeded"
    return f"-ksp_type fgmres -ksp_gmres_restart {restart} {refinement}"


def conjugate_residuals(restart: int) -> str:
    """GCR holds fewer vectors than flexible GMRES does, if both restart after a few iterations."""
    return f"-ksp_type gcr -ksp_gcr_restart {restart}"


def _times_zero(_: Floats, result: Floats) -> None:
    result[...] = 0


class _Function:
    """The context of a shell matrix, or of a shell preconditioner.

    An exception must not pass through PETSc. So it is kept, and NaNs end the solve.
    """

    def __init__(self) -> None:
        self.function: Operator | None = None
        self.failure: BaseException | None = None

    def mult(self, _: Any, given: Any, result: Any) -> None:
        assert self.function
        try:
            if not self.failure:
                return self.function(given.array_r, result.array)
        except BaseException as failure:
            self.failure = failure
        result.set(np.nan)

    apply = mult


class MatrixFreeKrylov:
    """It keeps its vectors from one solve to the next."""

    def __init__(self, size: int, method: str) -> None:
        self._product, self._preconditioner = _Function(), _Function()
        sizes = size, round(world.total(size))
        self._x, self._b = (
            PETSc.Vec().createWithArray(np.empty(size), sizes, 1, world.comm) for _ in range(2)
        )
        self._matrix = PETSc.Mat().createPython((sizes, sizes), self._product, world.comm)
        self._matrix.setUp()
        settings = petsc.parse_options(f"{method} -pc_type none")
        petsc.offer(prefix := petsc.prefix_for(settings), settings)
        self._ksp = PETSc.KSP().create(world.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(self._matrix)
        self._ksp.setFromOptions()
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(self._preconditioner)
        petsc.destroy_with(self, self._ksp, self._matrix)
        self.iterations = 0  # The last solve took so many.

    def solve(
        self,
        product: Operator,
        preconditioner: Operator,
        b: Floats,
        tolerance: float,
        most: int,
        in_l1: bool = False,
        lenience: tuple[int, float] | None = None,
    ) -> tuple[Floats, float]:
        """The solution, and the share of the residual that it leaves, which is NaN on a failure.

        If a few rows hold most of the residual, its L2 norm falls long before the others are
        solved. With `in_l1` it waits for those too. A `lenience` is a count of iterations from
        which on a looser tolerance holds, and that tolerance.
        """
        x = np.empty_like(b)
        ksp, functions = self._ksp, (self._product, self._preconditioner)

        def precondition(given: Floats, result: Floats) -> None:
            self._product.function = product
            preconditioner(given, result)

        # A product that comes before the first preconditioning is that of the first guess, 0.
        self._product.function, self._preconditioner.function = _times_zero, precondition
        test = _StoppingTest(b if in_l1 else None, tolerance, most, lenience)
        ksp.setTolerances(max_it=most + 1)
        ksp.setConvergenceTest(test)
        with petsc.placed(self._b, b), petsc.placed(self._x, x):
            try:
                ksp.solve(self._b, self._x)
            except PETSc.Error:  # A matrix that has blown up can break the method down.
                test.left = np.nan
        ksp.setConvergenceTest(None)
        for function in functions:
            failure, function.failure, function.function = function.failure, None, None
            if failure:
                raise failure
        self.iterations = ksp.getIterationNumber()
        if ksp.getConvergedReason() in _FAILURES or not np.isfinite(test.left):
            return np.zeros_like(b), np.nan
        return x, test.left


_REASONS = PETSc.KSP.ConvergedReason
_FAILURES = _REASONS.DIVERGED_NANORINF, _REASONS.DIVERGED_PCSETUP_FAILED


class _StoppingTest:
    """Given the right-hand side `b`, it also asks for the tolerance in the L1 norm.

    That norm costs a product. So once it has been measured, it is taken to fall as the L2 norm does
    until that says that it has met the tolerance.
    """

    def __init__(
        self, b: Floats | None, tolerance: float, most: int, lenience: tuple[int, float] | None
    ) -> None:
        self._tolerance, self._most, self._lenience = tolerance, most, lenience
        self._l1_target = None if b is None else tolerance * world.total(abs(b).sum())
        self._first: float | None = None  # This is the norm of b,
        self.left = 1.0  # and this the share of it that is left.

    def __call__(self, ksp: Any, iteration: int, residual: float) -> int:
        self._first = self._first or residual
        self.left = residual / (self._first or 1)
        if not np.isfinite(self.left):
            return _REASONS.DIVERGED_NANORINF
        if iteration >= self._most:
            return _REASONS.CONVERGED_ITS
        if self._lenience and iteration == self._lenience[0]:
            self._tolerance = self._lenience[1]
        if 0 < self.left <= self._tolerance and self._l1_target:
            vector = ksp.buildResidual()
            excess = vector.norm(PETSc.NormType.N1) / self._l1_target
            vector.destroy()
            if excess > 1:
                self._tolerance = self.left / excess
        return _REASONS.CONVERGED_RTOL if self.left <= self._tolerance else _REASONS.ITERATING
