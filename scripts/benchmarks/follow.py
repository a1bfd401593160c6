"""Run the case in the first argument. Print the time and the force after each iteration."""

import ast
import sys
import time

from parfv.parallel import launcher

launcher.prepare_environment()

from parfv.parallel import world  # noqa: E402
from tests.running import build  # noqa: E402


def show(earlier: float = 0.0) -> None:
    force = simulation.measure()["force"]
    if world.is_root:
        print(time.time() - earlier, *(force.get(f"f{axis}", 0) for axis in "xyz"))


simulation = build(ast.literal_eval(sys.argv[1]))
show(simulation.clock.seconds()["setup"])
while simulation.step():
    show()
show()
outcome = simulation.outcome
assert outcome and (outcome.status in ("converged", "settled") or outcome.iterations == 1)
