"""The features of each seed.

The first seeds form a covering array: every pair of levels that can run together is in one of
them. One seed follows for each refused pair. Later seeds are random draws that can run.

A level with a weight of 0 is in none of those. A second covering array, from seed 2,000 on, pairs
it with every other level. So adding one leaves the cases of the earlier seeds as they are.
"""

import itertools
import random
from collections import defaultdict
from functools import cache

from tests.generated.combinations import MEANINGLESS, REFUSED
from tests.generated.features import FACTORS

PLAIN = {factor: next(iter(levels)) for factor, levels in FACTORS.items()}
# The levels other than plain ones that a row of the covering array takes, unless they need more.
# A case with all features at once would be slow, and hard to converge and to diagnose.
MOST_FEATURES = 10
MOST_RANDOM_FEATURES = 4  # The same for a random draw, not counting the factors below.
ALWAYS_DRAWN = ("cells", "drive", "method")
SECOND_ARRAY = 2000  # This is its first seed.
WEIGHTED = {
    factor: [name for name, level in levels.items() if level.weight]
    for factor, levels in FACTORS.items()
}


def pairs_of(features):
    """The pairs of (factor, level) in a case."""
    return set(itertools.combinations([(name, features[name]) for name in FACTORS], 2))


def all_pairs(factors=FACTORS):
    levels = [(factor, level) for factor in factors for level in factors[factor]]
    return [pair for pair in itertools.combinations(levels, 2) if pair[0][0] != pair[1][0]]


class Search:
    """A backtracking search for cases that have none of the forbidden combinations."""

    def __init__(self, forbidden, factors):
        self._factors = factors
        self._forbidden = defaultdict(list)
        for combination in forbidden:
            for factor, levels in combination.levels.items():
                for level in levels:
                    self._forbidden[factor, level].append(combination.levels)

    def complete(self, given, order, preference):
        """Add the other factors to those given, or return None if no case has those.

        Factors are chosen in the `order`. `preference(chosen, factor, level)` ranks their levels.
        """
        options = {factor: [given[factor]] for factor in given}
        options |= {factor: list(self._factors[factor]) for factor in order if factor not in given}
        options = self._narrowed(options, list(given))
        return options and self._extend({}, options, preference)

    def _extend(self, chosen, options, preference):
        factor = next((factor for factor in options if factor not in chosen), None)
        if factor is None:
            return {factor: chosen[factor] for factor in FACTORS}
        for level in sorted(options[factor], key=lambda level: preference(chosen, factor, level)):
            narrowed = self._narrowed(options | {factor: [level]}, [factor])
            if found := narrowed and self._extend(chosen | {factor: level}, narrowed, preference):
                return found
        return None

    def _narrowed(self, options, changed):
        """Remove the levels that would complete a forbidden combination."""
        while changed:
            factor = changed.pop()
            for levels in self._forbidden[factor, options[factor][0]]:
                undecided = [name for name in levels if not set(options[name]) <= set(levels[name])]
                if not undecided:
                    return None
                if len(undecided) == 1:
                    [name] = undecided
                    left = [level for level in options[name] if level not in levels[name]]
                    if len(left) < len(options[name]):
                        options[name] = left
                        changed.append(name)
        return options


RUNNABLE = Search([*REFUSED, *MEANINGLESS], WEIGHTED)


def by_weight(chance):
    """A preference that puts each level first in proportion to its weight."""
    return lambda chosen, factor, level: chance.expovariate(FACTORS[factor][level].weight or 1)


def exceeds(most, chosen, factor, level):
    """Whether this level would be one feature too many."""
    return level != PLAIN[factor] and sum(chosen[name] != PLAIN[name] for name in chosen) >= most


def shuffled_factors(chance):
    return chance.sample(list(FACTORS), len(FACTORS))


@cache
def covering_array():
    return _covering(all_pairs(WEIGHTED), RUNNABLE)


@cache
def second_covering_array():
    first = set(all_pairs(WEIGHTED))
    pairs = [pair for pair in all_pairs() if pair not in first]
    return _covering(pairs, Search([*REFUSED, *MEANINGLESS], FACTORS))


def _covering(pairs, search):
    """Each row starts from a pair that is still missing, and greedily adds the most others."""
    chance = random.Random(0)
    chance.shuffle(pairs)
    missing = {*pairs, *(pair[::-1] for pair in pairs)}
    weighted = by_weight(chance)

    def preference(chosen, factor, level):
        gain = sum((other, (factor, level)) in missing for other in chosen.items())
        is_excess = exceeds(MOST_FEATURES, chosen, factor, level)
        return is_excess, -gain, weighted(chosen, factor, level)

    rows = []
    for pair in pairs:
        if pair not in missing:
            continue
        if row := search.complete(dict(pair), shuffled_factors(chance), preference):
            rows.append(row)
            missing.difference_update(itertools.permutations(row.items(), 2))
    return rows


@cache
def refused_cases():
    """For each choice of levels in a refused combination, a plain case with no other refusal."""

    def plainest(chosen, factor, level):
        return list(FACTORS[factor]).index(level)

    rows = []
    for combination in REFUSED:
        others = [other for other in (*REFUSED, *MEANINGLESS) if other is not combination]
        search = Search(others, FACTORS)
        for levels in itertools.product(*combination.levels.values()):
            given = dict(zip(combination.levels, levels, strict=True))
            if row := search.complete(given, list(FACTORS), plainest):
                rows.append(row)
    return rows


def all_seeds():
    """These are the seeds of a full run."""
    return range(SECOND_ARRAY + len(second_covering_array()))


def draw(seed):
    planned = covering_array() + refused_cases()
    if seed < len(planned):
        return planned[seed]
    if seed >= SECOND_ARRAY and seed in all_seeds():
        return second_covering_array()[seed - SECOND_ARRAY]
    chance = random.Random(seed)
    weighted = by_weight(chance)

    def preference(chosen, factor, level):
        counted = {name: chosen[name] for name in chosen if name not in ALWAYS_DRAWN}
        is_excess = exceeds(MOST_RANDOM_FEATURES, counted, factor, level)
        return is_excess and factor not in ALWAYS_DRAWN, weighted(chosen, factor, level)

    return RUNNABLE.complete({}, shuffled_factors(chance), preference)


def plain_case(**given):
    """The first level of each factor, except for those given. Write `_` for a space in a name."""
    return changed_features(PLAIN, {key.replace("_", " "): given[key] for key in given})


def changed_features(features, changes):
    for factor, level in changes.items():
        if level not in FACTORS.get(factor, ()):
            raise ValueError(f"There is no factor '{factor}' with the level '{level}'.")
    return features | changes


def describe(features):
    """The levels that differ from those of the plain case."""
    unusual = [f"{name}={level}" for name, level in features.items() if level != PLAIN[name]]
    return ", ".join(unusual) or "the plain case"


def can_run(features):
    return not any(combination.holds(features) for combination in (*REFUSED, *MEANINGLESS))
