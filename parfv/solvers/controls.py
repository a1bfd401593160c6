"""The numbers that steer a steady run, each with its reason. None of them changes the equations.

They go into the summary. `scripts/benchmark safeguards` shows what the safeguards buy.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PseudoTime:
    """The length of the steps in pseudo time."""

    # A run starts at this CFL number, and Newton's steps are given up below it.
    first_cfl: float = 10.0
    # Frozen coefficients hold no further. Newton's steps also return to this after a poor one.
    picard_cfl: float = 100.0
    # The CFL number grows by this factor after a good step, and falls by it after a poor one.
    growth: float = 2.0
    # Beyond this CFL number, the models' own time scales fade from Newton's steps.
    restrained_cfl: float = 3.0
    # A cell at rest counts as moving with this share of the flow's speed.
    creep: float = 0.1
    # A step changes a velocity by at most this share of the flow's speed.
    velocity_limit: float = 0.5
    # It changes a field that drives the flow by at most this share of its range, and passes the
    # field's extremes by at most the square of that.
    driver_limit: float = 0.1
    # Picard's steps take this share of a carried field's change, and of the flow's if a limiter
    # acts on the velocity. With all of it, the shear and the eddy viscosity keep overshooting each
    # other, and so do a limiter and its field.
    under_relaxation: float = 0.7
    # A run goes back from this many blow-ups, each time with shorter steps.
    recoveries: int = 3


@dataclass(frozen=True)
class LinearSolves:
    """GMRES within a step. Residuals are shares of the one that it starts from."""

    # The next step changes the matrix, so solving further is wasted.
    tolerance: float = 0.05
    picard_tolerance: float = 0.1
    # This bounds the memory of the Krylov basis.
    most_iterations: int = 40
    # With buoyant eddies GMRES is slow to start, so it may take this many instead.
    most_buoyant_iterations: int = 120
    # A step is good only if its solve left less than the first, and poor beyond the second.
    solved: float = 0.3
    unsolved: float = 0.6
    # A change that leaves more than this is not even tried.
    useless: float = 0.9
    # A trial's first solve is given up if so many iterations leave more than this. That saves four
    # fifths of its cost.
    probe_iterations: int = 8
    probe_residual: float = 0.75


@dataclass(frozen=True)
class NewtonTrials:
    """When Newton's steps take over from Picard's, and when they are given up."""

    # Picard's steps first take the roughness out of the start.
    first_steps: int = 6
    # After a trial that is lost the next waits this many steps, and twice as long each time.
    pause: int = 15
    # The residual must have fallen to this share of its peak. In 3D the linear solves cost more.
    fallen: float = 0.3
    fallen_in_3d: float = 0.01
    # With buoyant eddies they fail unless the root mean square of the residual is below this.
    buoyant_residual: float = 1.5e-3
    # The line search lets the residual grow by this factor, as it does while a front moves. A
    # trial is lost at the square of it.
    allowed_growth: float = 3.0
    # The line search halves a step this many times at most.
    halvings: int = 3
    # A trial is also lost after `first_steps` that do not leave this share of the residual. Each
    # such gain earns it one more step.
    gain: float = 0.8
    # Whether one of Picard's steps mends each of Newton's.
    mends: bool = True


@dataclass(frozen=True)
class Damping:
    """Selective frequency damping, for wakes that shed eddies in pseudo time."""

    # Picard's steps have stalled when this many have not halved the residual. It is also the
    # memory of the running mean: a third of the period with which wakes shed.
    stall: int = 10
    # A step takes this share of its distance from that mean off the state, at first and at most.
    first_pull: float = 0.1
    most_pull: float = 0.3
    # A strong pull slows all else, so it grows by this factor only while the flow goes on swinging.
    growth: float = 1.03
    # A flow that has advanced by less than the first share of its path swings, and gets the whole
    # pull. Beyond the second it goes straight to its answer, and gets none.
    swinging: float = 0.5
    straight: float = 0.8
    # A cell oscillates if its velocity reverses a change that is this many times the mean. Its own
    # CFL number then halves, within these limits, and afterwards recovers as slowly as the pull
    # grows. Without that, motorBike's greatest speed is a quarter higher.
    restless: float = 10.0
    most_local_cfl: float = 15.0
    least_local_cfl: float = 0.1


@dataclass(frozen=True)
class ScalarPasses:
    """The iteration for scalars on a flow that stays as it is."""

    # With all of its change, a bounded scheme overshoots on tetrahedra and stalls.
    under_relaxation: float = 0.6
    # Anderson's method mixes this many passes. Older ones saw other bounds, and mislead it.
    anderson_depth: int = 3


@dataclass(frozen=True)
class Stopping:
    """The convergence monitor's limits."""

    # Mass, heat and scalars must balance to the tolerance over this, so that a heat flow is the
    # same at both ends.
    balance_margin: float = 30.0
    # A wall's load counts in the error over this many times its friction or heat flow, and the
    # forces must balance to as many times the tolerance.
    load_scale: float = 10.0
    # A wall's load counts there as at least this share of the greatest.
    negligible: float = 1e-3
    # An error is taken to keep at most this share of itself when the residual halves, and the
    # second when it has not halved for a long time.
    slowest_fall: float = 0.7
    stuck_fall: float = 0.95
    # A run has left its start behind once its residual is below this, and this share of its peak.
    started: float = 0.1
    # Reports are judged over this share of the run, but over no fewer and no more iterations than
    # these. A shorter window cannot tell a swing from a drift, and a longer one costs memory.
    window_share: float = 0.4
    shortest_window: int = 24
    longest_window: int = 80
    # In a settled run, no load on a wall swings by more than this share of its size.
    swing: float = 0.01
    # And nothing drifts by more than this share from one half of the window to the other.
    drift: float = 0.004
    # While swings are being damped, the fields and the values at single points may drift by this.
    local_drift: float = 0.02
    # Fields that have advanced by this share of their path are creeping on, and have not stalled.
    creeping: float = 0.6
    # A load counts as at least this share of the greatest of its kind.
    minor_load: float = 0.3
    # Below this residual a run may well converge, so it waits before it settles.
    near: float = 1e-3
    # The coupled solver gives up after this many steps that have not halved the residual.
    patience: int = 300


@dataclass(frozen=True)
class Controls:
    pseudo_time: PseudoTime = PseudoTime()
    linear_solves: LinearSolves = LinearSolves()
    newton_trials: NewtonTrials = NewtonTrials()
    damping: Damping = Damping()
    scalar_passes: ScalarPasses = ScalarPasses()
    stopping: Stopping = Stopping()
