"""The coupled solver: pseudo-transient continuation, by Picard's steps and Newton's."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial

from parfv.arrays import Floats
from parfv.physics.equation import Equation
from parfv.physics.flow import Flow
from parfv.physics.scales import bulk_speed
from parfv.solvers.newton.cfl import CflController, StepResult
from parfv.solvers.newton.damping import FrequencyDamping
from parfv.solvers.newton.jacobian_free import JacobianFree, norm, weighted_residual
from parfv.solvers.newton.joint import JointPreconditioner
from parfv.solvers.newton.picard import Picard
from parfv.solvers.newton.systems import CarriedSystem, FlowSystem, System
from parfv.solvers.progress import Patience, Progress, Step
from parfv.solvers.settings import Solver
from parfv.solvers.start import project_start


@dataclass
class Trial:
    """A series of Newton's steps, which may yet be taken back."""

    fallback_state: Floats  # This is the best state so far or, in the last trial, the first.
    least_residual: float
    progress: Progress
    patience: int
    is_last: bool = False  # If the last trial is lost, the run settles where it was before.
    steps: int = 0


class PseudoTransient:
    """Picard's steps are cheap and find their way. Newton's converge at once from near enough.

    So Newton's are tried when the residual has fallen or stalled. If they do not pay, the run goes
    back to the best state that they reached. It takes a flow that is assembled, and leaves it so.
    """

    assembles = True

    def __init__(self, flow: Flow, settings: Solver, left_out: Collection[Equation] = ()) -> None:
        self.flow, self._settings, self._controls = flow, settings, settings.controls
        self.patience = Patience(self._controls.stopping.patience, can_settle=True)
        self._left_out, self._blow_ups = left_out, 0
        self._build()

    def _build(self) -> None:
        flow, settings = self.flow, self._settings
        main = FlowSystem(flow, settings) if flow.problem.moving else None
        carried = [
            CarriedSystem(flow, equation, settings)
            for equation in flow.carried
            if not (main and equation is main.carried) and equation not in self._left_out
        ]
        self._systems: list[System] = [main, *carried] if main else [*carried]
        # Picard's coupled solve is a rough one, so a carried field in it is then solved for alone.
        again = [CarriedSystem(flow, main.carried, settings)] if main and main.carried else []
        self._picard = Picard(flow, main, carried + again, self._controls)
        self._cfl, self._steps = CflController(self._controls, self._blow_ups), 0
        vars(self).pop("_newton", None)
        self.restart()

    @cached_property
    def _newton(self) -> JacobianFree:
        return JacobianFree(self.flow, self._systems, self._controls)

    @property
    def tentative(self) -> bool:
        """Whether the state may yet be taken back."""
        return self._trial is not None

    @property
    def swings(self) -> bool:
        """Whether the flow goes to and fro, and is being damped."""
        return bool(self._damping and self._damping.swings)

    def describe(self) -> str:
        shorter = f", {self._cfl.shortening:g} times shorter" if self._blow_ups else ""
        return f"coupled steps in pseudo time{shorter}"

    def work(self) -> dict[str, float]:
        """The mean number of preconditioned solves of each system, in a step."""
        return {system.name: system.solver.solves / max(self._steps, 1) for system in self._systems}

    def start(self) -> None:
        project_start(self.flow)

    def restart(self) -> None:
        """Forget the steps so far."""
        self._trial: Trial | None = None
        self._damping: FrequencyDamping | None = None
        trials = self._controls.newton_trials
        self._until_trial, self._pause = trials.first_steps, trials.pause
        self._progress, self._peak = Progress(), 0.0
        self._tried_since_damping = False

    def back_off(self) -> bool:
        """Start again after a blow-up, which may have left NaNs in the preconditioners too."""
        if self._blow_ups == self._controls.pseudo_time.recoveries:
            return False
        self._blow_ups += 1
        self._build()
        return True

    def step(self, scales: Floats) -> Step:
        self._steps += 1
        if not self._trial and self._newton_is_due():
            self._begin_trial(is_last=False)
        return self._newton_step(self._trial) if self._trial else self._picard_step()

    def begin_last_trial(self) -> bool:
        """Before a damped run settles, Newton's steps get a chance, unless they have had one."""
        is_too_far = self._has_buoyant_turbulence and not self._is_within_newton_basin
        if self._tried_since_damping or is_too_far:
            return False
        self._begin_trial(is_last=True)
        return True

    @property
    def _has_buoyant_turbulence(self) -> bool:
        return JointPreconditioner.suits(self.flow, self._systems)

    @property
    def _is_within_newton_basin(self) -> bool:
        limit = self._controls.newton_trials.buoyant_residual
        return self._residual() < limit * self.flow.grid.total_cells**0.5

    @property
    def _stalled(self) -> bool:
        return self._progress.waited >= self._controls.damping.stall

    def _picard_step(self) -> Step:
        flow, cfl = self.flow, self._cfl.for_picard
        linear_residual = self._picard.step(bulk_speed(flow), cfl)
        self._cfl.after_picard(linear_residual)
        if self._damping:
            self._damping.apply()
        flow.assemble()
        kind = "damped" if self._damping else "picard"
        self._until_trial -= 1
        self._peak = max(self._peak, self._progress.note(self._residual()))
        if self._stalled and not (self._damping or flow.tau):
            self._damping = FrequencyDamping(flow, self._controls.damping)
        return Step(kind, cfl, linear_residual)

    def _newton_is_due(self) -> bool:
        trials, grid = self._controls.newton_trials, self.flow.grid
        if self._until_trial > 0:
            return False
        # In a 3D wake that swings, GMRES cannot solve Newton's systems.
        stalled = self._stalled and not (grid.dim == 3 and self.swings)
        if self._has_buoyant_turbulence:
            return stalled or self._is_within_newton_basin
        fallen = trials.fallen if grid.dim < 3 else trials.fallen_in_3d
        return stalled or self._progress.mark < fallen * self._peak

    def _begin_trial(self, is_last: bool) -> None:
        state = self.flow.state.copy()
        self.flow.assemble(derive_fluxes=True)
        self._cfl.begin_newton()
        residual, patience = self._residual(), self._controls.newton_trials.first_steps + 1
        self._trial = Trial(state, residual, Progress(residual), patience, is_last)
        self._tried_since_damping = is_last or self._damping is not None

    def _newton_step(self, trial: Trial) -> Step:
        flow, speed, cfl = self.flow, bulk_speed(self.flow), self._cfl.cfl
        mend = partial(self._picard.step, speed, self._cfl.for_picard)
        result = self._newton.step(speed, cfl, mend, not trial.steps)
        self._cfl.after_newton(result)
        residual = trial.progress.note(self._residual(), self._controls.newton_trials.gain)
        if residual < trial.least_residual:
            trial.least_residual = residual
            if not trial.is_last:
                trial.fallback_state[...] = flow.state
        trial.patience += not trial.progress.waited
        trial.steps += 1
        if self._is_lost(trial, result, residual):
            self._give_up(trial)
        return Step("newton", cfl, result.linear_residual)

    def _is_lost(self, trial: Trial, result: StepResult, residual: float) -> bool:
        controls = self._controls
        unsolved = trial.steps == 1 and not result.linear_residual < controls.linear_solves.unsolved
        runaway = residual > controls.newton_trials.allowed_growth**2 * trial.least_residual
        too_short = self._cfl.cfl < controls.pseudo_time.first_cfl
        return unsolved or runaway or too_short or trial.progress.waited >= trial.patience

    def _give_up(self, trial: Trial) -> None:
        """Go back to Picard's steps, for twice as long each time."""
        self.flow.state[...], self._trial = trial.fallback_state, None
        self.flow.assemble()
        self._cfl.begin_newton()
        if self._damping and not trial.is_last:
            self._damping.forget()
        self._until_trial, self._pause = self._pause, 2 * self._pause
        self._progress = Progress(trial.progress.mark)

    def _residual(self) -> float:
        return norm(weighted_residual(self._systems))
