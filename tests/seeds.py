"""Families of cases: which scenario each seed gets, and which cases the default run takes."""

from collections import Counter
from itertools import cycle, product

import pytest
from oracle import random_question, random_world


def slow(*values):
    """A case of `parametrize` that only the full run takes."""
    return pytest.param(*values, marks=pytest.mark.slow)


def first_few(count, cases):
    """The cases of a `parametrize`, with all but the first `count` marked slow."""
    cases = list(cases)
    return cases[:count] + [slow(*case) if isinstance(case, tuple) else slow(case) for case in cases[count:]]


def seeded(seeds, scenarios=({},), *, quick, **choices):
    """Parametrize a test by `seed` and by named choices, dealing the seeds out to the scenarios in turn.

    `seeded(range(40), quick=3, zeros=[0, 0.4], numbers=["q", "cpt"])` has ten seeds for each of four scenarios. The
    first three of each ten run by default, and the others are marked slow. A value that is listed twice gets twice
    the seeds. Choices that cannot be combined freely are listed as `scenarios`, a dict for each.
    """
    names = [*scenarios[0], *choices]
    combinations = [values[::-1] for values in product(*reversed(choices.values()), scenarios)]
    settings = [(*(scenario[name] for name in scenarios[0]), *values) for scenario, *values in combinations]
    assert len(seeds) >= len(settings), "some scenarios would get no seed"
    cases, dealt = [], Counter()
    for seed, values in zip(seeds, cycle(settings)):
        label = ",".join([str(seed), *map("{}={}".format, names, values, strict=True)]).replace(" ", "")
        dealt[values] += 1
        cases.append(pytest.param(seed, *values, id=label, marks=[pytest.mark.slow] if dealt[values] > quick else []))
    return pytest.mark.parametrize(["seed", *names], cases)


def redraws(seed):
    """Seeds from which to draw until a case qualifies. The test fails if none does."""
    for attempt in range(5000):
        yield seed, attempt
    pytest.fail("no case qualified")


def identifiable_cases(seed, conditions=0, causal=True, **options):
    """Yield (world, rng, target, do, given) for identifiable queries. The options go to `random_world`.

    With `causal`, arrows lead from a treatment to the first target. Without it none do, or there is no treatment.
    """
    for draw in redraws(seed):
        world, rng = random_world(draw, **options)
        graph = world.graph
        target, do, given = random_question(graph, rng, conditions)
        has_path = not graph.ancestors(target[:1]).isdisjoint(do)
        if has_path == causal and graph.identifiable(*graph.unconditional(target, do, given)):
            yield world, rng, target, do, given
