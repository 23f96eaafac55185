"""Build two models that agree on all that is observed, and attain the two ends of one contrast."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import count

import numpy as np

from causalq.bounding.assumptions import Monotone
from causalq.bounding.consistency import consistent_strata
from causalq.bounding.ends import Bounder, Quantity
from causalq.bounding.kernels import Kernels
from causalq.bounding.mechanisms import Mechanisms, mechanisms
from causalq.bounding.programs.attainment import attaining
from causalq.bounding.programs.gluing import glued
from causalq.bounding.programs.strata import StratifiedProgram
from causalq.bounding.relaxations import Types
from causalq.errors import LimitError
from causalq.graph.mixed import Graph
from causalq.graph.walks import NOBODY, Nodes
from causalq.limits import Effort, ExhaustedError
from causalq.model.causal_model import CausalModel, Cpts
from causalq.model.table import Array
from causalq.words import listing

_SECONDS = 20.0  # by the solver's tariff, for the hidden causes of all the other districts


def witnesses(
    kernels: Kernels, bounder: Bounder | None, quantity: Quantity, assumptions: Sequence[Monotone]
) -> list[CausalModel]:
    """Return a model for each end. With no `bounder` the effect is identifiable, so one model serves twice."""
    if bounder is None:
        return [_model(kernels, None, {}, assumptions)] * 2
    models = []
    for sign in (1, -1):
        attained = None
        with suppress(ExhaustedError):
            attained = bounder.optimum(quantity, sign).attained
        if attained is None or not isinstance(bounder.relaxation, Types):
            raise LimitError(
                "there is no witness, since no model was found that attains these bounds; leave out --witness to get "
                "them as outer bounds"
            )
        models.append(_model(kernels, bounder.relaxation.strata, attained, assumptions))
    return models


def _model(
    kernels: Kernels, strata: StratifiedProgram | None, attained: Mapping[int, Array], assumptions: Sequence[Monotone]
) -> CausalModel:
    model = kernels.model
    effort = Effort(_SECONDS)
    graph = model.graph
    new_name = _namer(model)
    parts = []
    done = NOBODY
    if strata is not None:
        parts = [_realised(strata, attained, effort, new_name)]
        done = strata.observed.nodes
    for district in graph.districts:
        if district.isdisjoint(done):
            parts.append(_any_mechanisms(kernels, district, assumptions, effort, new_name))

    tables = {node: table for part in parts for node, table in part.tables.items()}
    hidden = {name: tuple(map(str, range(size))) for part in parts for name, size in part.sizes.items()}
    arrows = [(cause, node) for part in parts for node, causes in part.causes.items() for cause in causes]
    whole = Graph([*hidden, *graph.nodes], [*graph.directed, *arrows], fixed=graph.fixed)
    states = {**hidden, **{node: model.states[node] for node in graph.nodes}}
    return CausalModel(whole, states, frozenset(hidden), Cpts(whole, tables))


def _namer(model: CausalModel) -> Callable[[], str]:
    taken = {name.casefold() for name in model.full_graph.nodes}
    names = (name for name in map("hidden_{}".format, count(1)) if name not in taken)
    return names.__next__


def _any_mechanisms(
    kernels: Kernels, district: Nodes, assumptions: Sequence[Monotone], effort: Effort, new_name: Callable[[], str]
) -> Mechanisms:
    if len(district) == 1 and all(assumption.effect not in district for assumption in assumptions):
        return Mechanisms(dict.fromkeys(district, kernels.kernel(district)), {}, {})
    with suppress(ExhaustedError):
        strata, broken = consistent_strata(kernels, [district], assumptions, "independences", effort)
        if broken is None:
            return _realised(strata, {}, effort, new_name)
    raise _no_hidden_causes(kernels, district)


def _realised(
    strata: StratifiedProgram, attained: Mapping[int, Array], effort: Effort, new_name: Callable[[], str]
) -> Mechanisms:
    """Return mechanisms that give the `attained` solutions, and any solution in the strata that have none yet."""
    columns = strata.program.columns
    mixtures = []
    for stratum in range(strata.count):
        unknowns = attained.get(stratum)
        if unknowns is None:
            with suppress(ExhaustedError):
                unknowns = attaining(strata, stratum, np.zeros(columns.count), strata.start[stratum], effort)
        if unknowns is None:
            raise _no_hidden_causes(strata.kernels, strata.observed.nodes)
        mixtures.append(glued(columns, unknowns))
    return mechanisms(strata.program, mixtures, new_name)


def _no_hidden_causes(kernels: Kernels, nodes: Nodes) -> LimitError:
    return LimitError(
        f"there is no witness, since no hidden causes were found that give {listing(kernels.model.graph.sort(nodes))} "
        "their distribution, and obey what is assumed; leave out --witness, or hide what does not matter"
    )
