"""Full-approximation-scheme (FAS) multigrid, with the flow algorithm itself as its smoother."""

from dataclasses import dataclass

import numpy as np

from parfv.arrays import Floats
from parfv.physics.flow import Flow
from parfv.physics.turbulence.model import keep_positive
from parfv.solvers.anderson import Anderson
from parfv.solvers.inner import InnerSolvers, Role
from parfv.solvers.iteration import Iteration
from parfv.solvers.levels import coarsenings
from parfv.solvers.settings import Solver
from parfv.solvers.watch import Patience

ANDERSON_DEPTH = 5


@dataclass(frozen=True)
class Strategy:
    """How boldly to cycle."""

    dropped: int | None = 0  # of the coarsest levels, leaving one at least. None drops all
    coarsest_iterations: int = 16
    blend: float = 1.0  # of the convection scheme with upwind, on coarse levels
    relaxation: float = 1.0  # scales the case's factors
    accelerate: bool = True
    patience: Patience = Patience(6, 0.5)
    damped: bool = True  # see `Coarsening.restrict`


# From the fastest to the safest. A level too coarse to hold a long eddy is the usual trouble.
STRATEGIES = (
    Strategy(damped=False),
    Strategy(),
    Strategy(1, 32, 0.9, patience=Patience(12, 0.5)),
    Strategy(2, 32, 0.7, 0.875, patience=Patience(15, 0.5)),
    Strategy(2, 32, 0.0, 0.7, patience=Patience(15, 0.5)),
    Strategy(None, 20, accelerate=False, patience=Patience(50, 0.99)),
    Strategy(None, 20, relaxation=0.6, patience=Patience(25, 0.9)),
)
# Only the finest level solves for the turbulence, so it takes more cycles.
TURBULENT = (
    Strategy(blend=0.7, patience=Patience(30, 0.5)),
    Strategy(1, 32, 0.5, 0.875, patience=Patience(50, 0.5)),
    Strategy(2, 32, 0.0, 0.7, patience=Patience(80, 0.5)),
    Strategy(None, 20, relaxation=0.8, accelerate=False, patience=Patience(50, 0.9)),
    STRATEGIES[-1],
)


class Multigrid:
    """W-cycles, with Anderson acceleration over whole cycles."""

    def __init__(self, flow: Flow, settings: Solver) -> None:
        self.flow, self._settings = flow, settings
        self._coarsenings = coarsenings(flow)
        self._depth = len(self._coarsenings)
        self._change = np.empty(sum(equation.field.owned.size for equation in flow.transports))
        self._anderson = Anderson(len(flow.state), len(self._change), ANDERSON_DEPTH)
        strategies = STRATEGIES if flow.problem.buoyancy is not None else STRATEGIES[1:]
        self._strategies = iter(TURBULENT if flow.model else strategies)
        self.back_off()

    @property
    def patience(self) -> Patience:
        return self._strategy.patience

    @property
    def inner(self) -> InnerSolvers:
        return self._smoothers[0].inner

    def describe(self) -> str:
        strategy, cells = self._strategy, [s.flow.grid.total_cells for s in self._smoothers]
        parts = [f"{len(cells)} levels down to {cells[-1]:,} cells" if cells[1:] else "one level"]
        if strategy.blend < 1 and cells[1:]:
            parts.append(f"{1 - strategy.blend:.0%} upwind on the coarse ones")
        if strategy.damped and cells[1:] and self.flow.problem.buoyancy is not None:
            parts.append("damped buoyancy")
        if strategy.relaxation < 1:
            parts.append(f"relaxation {self._smoothers[0].coupling.alpha_u:.2g}")
        return ", ".join(parts + ["no acceleration"] * (not strategy.accelerate))

    def back_off(self) -> bool:
        """Take up the next safer strategy, if there is one."""
        strategy = next(self._strategies, None)
        if strategy is None:
            return False
        self._strategy, kept = strategy, self._coarsenings
        del kept[0 if strategy.dropped is None else max(self._depth - strategy.dropped, 1) :]
        self._smoothers: list[Iteration] = []
        for flow in (self.flow, *(coarsening.coarse for coarsening in kept)):
            role: Role = "smoother" if len(self._smoothers) < len(kept) else "coarsest"
            self._smoothers.append(Iteration(flow, self._settings, role, strategy.relaxation))
            for equation in flow.transports:
                equation.blend = 1.0 if flow is self.flow else strategy.blend
        self.restart()
        return True

    def restart(self) -> None:
        """Forget the cycles so far."""
        self._weights: Floats | None = None

    def start(self) -> None:
        """Full multigrid: solve on the coarsest level, then on each finer one from the last."""
        if self.flow.model:
            self.flow.refresh()
        for coarsening in self._coarsenings:
            coarsening.restrict_state()
        for level in range(len(self._coarsenings), 0, -1):
            for _ in range(2):
                self._smoothers[level].flow.assemble_flow()
                self._cycle(level)
            self._coarsenings[level - 1].correct()

    def step(self, scales: Floats) -> None:
        """One accelerated cycle, from a flow that has been assembled and whose fields measured."""
        fields = [equation.field.owned.ravel() for equation in self.flow.transports]
        np.concatenate(fields, out=self._change)
        self._cycle(0)
        if not self._strategy.accelerate:
            return
        if self._weights is None or _drifted(scales, self._weights):
            self._anderson.restart()  # it compares changes over cycles, so their weights must stay
            self._weights = 1 / np.where(scales > 0, scales, np.inf)
        changes = np.split(self._change, np.cumsum([len(field) for field in fields])[:-1])
        for field, change, weight in zip(fields, changes, self._weights, strict=True):
            np.subtract(field, change, out=change)
            change *= weight
        positive = self.flow.state[self.flow.positive]
        unmixed = positive.copy()
        self._anderson.mix(self.flow.state, self._change)
        keep_positive(positive, unmixed)

    def _cycle(self, level: int) -> None:
        if level == len(self._coarsenings):
            # A deep W-cycle comes here so often that fewer iterations a visit will do.
            iterations = self._strategy.coarsest_iterations if self.flow.problem.moving else 4
            self._smooth(level, max(iterations >> max(level - 3, 0), iterations // 4, 2))
            return
        coarsening = self._coarsenings[level]
        self._smooth(level, 1 if level else 2)
        coarsening.fine.assemble()
        coarsening.restrict(self._strategy.damped)
        self._cycle(level + 1)
        if level + 1 < len(self._coarsenings):
            coarsening.coarse.assemble_flow()
            self._cycle(level + 1)
        coarsening.correct()
        coarsening.fine.assemble_flow()
        self._smooth(level, 2)

    def _smooth(self, level: int, iterations: int) -> None:
        smoother = self._smoothers[level]
        for done in range(iterations):
            if done:
                smoother.flow.assemble_flow()
            smoother.step()


def _drifted(scales: Floats, weights: Floats) -> bool:
    """Whether the weights have come to favour one field tenfold over another."""
    shares = (scales * weights)[scales > 0]
    return bool(len(shares)) and not 0 < shares.max() < 10 * shares.min()


class SingleGrid:
    """The flow algorithm alone, exactly as the case sets it."""

    patience = Patience(2000, 0.99)

    def __init__(self, flow: Flow, settings: Solver) -> None:
        self._iteration = Iteration(flow, settings, "single")
        self.inner = self._iteration.inner

    def step(self, scales: Floats) -> None:
        self._iteration.step()

    def describe(self) -> str:
        return "a single grid"

    def start(self) -> None:
        """It starts from the initial fields as they are."""

    def restart(self) -> None:
        """It remembers nothing."""

    def back_off(self) -> bool:
        return False
