"""The numbers that steer a steady run, each with its reason. None of them changes the equations.

They go into the summary. `scripts/benchmark safeguards` shows what the safeguards buy.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PseudoTime:
    """The length of the steps in pseudo time, and how much of a step's change is taken."""

    # A run starts at this CFL number, and Newton's steps are given up below it.
    first_cfl: float = 10.0
    # Frozen coefficients hold no further. Newton's steps also return to this after a poor one.
    picard_cfl: float = 100.0
    # The CFL number grows by this factor after a good step, and falls by it after a poor one.
    growth: float = 2.0
    # Beyond this CFL number, the models' time scales fade from Newton's steps of the mean flow.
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
    # In Newton's steps, a cell oscillates if it reverses a change of this many times the mean.
    oscillation: float = 10.0
    # Its own CFL number then falls, but not below this, at which it already stands nearly still.
    least_local_cfl: float = 0.1


@dataclass(frozen=True)
class LinearSolves:
    """GMRES within a step. Residuals are shares of the one that it starts from."""

    # The next step changes the matrix, so solving further is wasted. Picard's matrix is itself
    # only a rough one, as are those of the segregated algorithms.
    tolerance: float = 0.05
    picard_tolerance: float = 0.1
    # Newton's systems must also reach this in the L1 norm, by which the line search judges them.
    l1_tolerance: float = 0.1
    # This bounds the memory of the Krylov basis. Newton's systems for a room need about 100.
    most_iterations: int = 120
    # A run that is about to settle gives its first solve only this many. In a large wake it fails.
    probe_iterations: int = 20
    # A step is poor if its solve left more than this.
    unsolved: float = 0.5


@dataclass(frozen=True)
class NewtonSteps:
    """When Newton's steps take over from Picard's, how they are taken, and when they end."""

    # This many of Picard's steps first take the roughness out of the start.
    first_steps: int = 6
    # Newton's are given up after this many that have not halved the residual: passing a fold in
    # the hull's wake takes about ten. Picard's then go on for as long, and twice that next time.
    patience: int = 12
    # A product with the Jacobian changes an unknown by at most this share of its scale. It balances
    # round-off against the curvature of the residual, which is great in the plug of a yield fluid.
    difference_step: float = 1e-7
    # A step is accepted if its unsteady residual, which includes the pseudo time derivative, is
    # below this share of the residual that it began with.
    unsteady_residual: float = 0.5
    # In other steps the line search lets the residual grow by this factor, as a front may make it.
    allowed_growth: float = 3.0
    # It halves a step this many times at most.
    halvings: int = 3
    # A step that leaves more than this share of the residual may be caught at a fold.
    stagnation: float = 0.7
    # This says whether one of Picard's steps follows each, to smooth what it left.
    smooths: bool = True


@dataclass(frozen=True)
class Damping:
    """Selective frequency damping, for wakes that shed eddies in pseudo time."""

    # It begins when this many of Picard's steps have not halved the residual.
    stall: int = 6
    # The running mean remembers this many steps: a third of the period with which wakes shed.
    memory: int = 10
    # A step takes at most this share of its distance from that mean off the state.
    gain: float = 0.4


@dataclass(frozen=True)
class ScalarPasses:
    """The iteration for scalars on a flow that stays as it is."""

    # With all of its change, a bounded scheme overshoots on tetrahedra and stalls. The segregated
    # algorithms take this share of it too.
    under_relaxation: float = 0.6
    # Anderson's method mixes this many passes. Older ones saw other bounds, and mislead it.
    anderson_depth: int = 3
    # A step has at most this many passes, after which Anderson's method starts afresh.
    most_passes: int = 40
    # Each step should gain a digit, so this many that do not halve the residual are a stall.
    patience: int = 10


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
    # Fields that have advanced by this share of their path are creeping on, and not swinging.
    creeping: float = 0.8
    # A load counts as at least this share of the greatest of its kind.
    minor_load: float = 0.3
    # A run that has been below this residual may well converge, so it waits before it settles.
    near: float = 1e-3
    # The coupled solver gives up after this many steps that have not halved the residual.
    patience: int = 300


@dataclass(frozen=True)
class Controls:
    pseudo_time: PseudoTime = PseudoTime()
    linear_solves: LinearSolves = LinearSolves()
    newton_steps: NewtonSteps = NewtonSteps()
    damping: Damping = Damping()
    scalar_passes: ScalarPasses = ScalarPasses()
    stopping: Stopping = Stopping()
