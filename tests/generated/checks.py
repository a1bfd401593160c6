"""What a generated case must satisfy."""

import re
from dataclasses import dataclass, field

import numpy as np

from tests.generated import layout
from tests.generated.combinations import refusals_of

CHANGES = ("rotated", "rescaled", "renumbered", "restarted", "split")
STEADY_BALANCE = 1e-8
UNSTEADY_BALANCE = 1e-6
TRUNCATION = 1e-2  # For the balances that a scheme closes only to the order of its step.
AGREEMENT = 1e-6
# A difference is measured against the field's range, or against these sizes if they are larger.
LEAST_RANGE = {"U": 0.1, "p": 0.1, "T": 1.0, "c": 0.1, "density": 0.01, "angular_velocity": 0.1}
LEAST_RANGE |= {"k": 1e-4, "epsilon": 1e-5, "omega": 0.1, "nu_tilde": 1e-4}
LEAST_RANGE |= {"eddy_viscosity": 1e-4, "q_criterion": 0.1}


@dataclass
class Answer:
    status: str  # That of the run, or "refused", "crashed" or "hung".
    message: str = ""
    steps: int = 0  # The time steps, or the iterations of a steady run.
    balances: dict = field(default_factory=dict)
    fields: dict = field(default_factory=dict)
    warnings: list = field(default_factory=list)


def failures_of(features, solve, changes=CHANGES):
    """The checks that a case fails. `solve(changes, stop_after)` returns a variant's `Answer`.

    One variant has all the changes. Only if that fails is each change tried by itself.
    """
    original = solve((), 0)
    if refusals := refusals_of(features):
        return refusal_failures(refusals, original)
    failures = run_failures(features, original)
    if original.status not in ("converged", "finished"):
        return failures

    def variant_failures(chosen):
        variant = solve(chosen, max(original.steps // 2, 1))
        # An imbalance of the original case is reported once.
        found = run_failures(features, variant, with_balances=not failures)
        found = found or disagreements(original, variant)
        return [f"{' and '.join(chosen)}: {failure}" for failure in found]

    together = variant_failures(changes)
    if not together or len(changes) == 1:
        return failures + together
    alone = [failure for change in changes for failure in variant_failures((change,))]
    return failures + (alone or together)


def refusal_failures(refusals, answer):
    if answer.status != "refused":
        return [f"refusal: the case should be refused, but it {answer.status}. {answer.message}"]
    for refusal in refusals:
        if all(re.search(word, answer.message) for word in refusal.words):
            return []
    return [f"refusal: the message does not name {refusals[0].words}: {answer.message}"]


def run_failures(features, answer, with_balances=True):
    is_steady = features["method"] in layout.STEADY
    if answer.status != ("converged" if is_steady else "finished"):
        return [f"status {answer.status} after {answer.steps}: {answer.message}"]
    if unconverged := [warning for warning in answer.warnings if "not converge" in warning]:
        return [f"unconverged step: {unconverged[0]}"]
    if not with_balances:
        return []
    if not answer.balances:
        return ["balances: there are none"]
    unclosed = [
        f"{name} {imbalance:.1e}"
        for name, imbalance in answer.balances.items()
        if not abs(imbalance) <= balance_limit(features, name)
    ]
    return [f"balances: {', '.join(unclosed)}"] if unclosed else []


def balance_limit(features, name):
    method = features["method"]
    if method in layout.STEADY:
        return STEADY_BALANCE
    # Backward differences store enthalpy and mass exactly. The other schemes advance T itself, and
    # hold the pressure at the middle of a step, so they leave their own truncation error.
    stores_inexactly = features["density"] != "constant" or (
        name == "energy" and features["thermal properties"] == "specific heat"
    )
    if method in ("crank-nicolson", *layout.EXPLICIT) and name != "mass":
        return TRUNCATION if name.startswith("momentum") or stores_inexactly else UNSTEADY_BALANCE
    return UNSTEADY_BALANCE


def disagreements(original, variant):
    if original.fields.keys() != variant.fields.keys():
        return [f"the fields are {list(variant.fields)} instead of {list(original.fields)}"]
    found = []
    for name, expected in original.fields.items():
        size = max(np.ptp(expected), LEAST_RANGE[name])
        difference = abs(variant.fields[name] - expected).max() / size
        if not difference <= AGREEMENT:
            found.append(f"{name} {difference:.1e}")
    return [f"fields differ: {', '.join(found)}"] if found else []
