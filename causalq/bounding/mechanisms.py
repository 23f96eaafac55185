"""Turn a distribution of response types in each stratum into hidden causes and tables that produce it.

Each group's hidden cause is a uniform number, which picks the group's type given the types below it. It is cut into
states wherever any stratum's pick changes.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from causalq import limits
from causalq.bounding.programs.gluing import SLIVER, Mixture
from causalq.bounding.programs.hidden_causes import Group
from causalq.bounding.programs.program import Program
from causalq.data.tally import Codes
from causalq.errors import LimitError
from causalq.model.table import Array, Table
from causalq.words import listing


class Mechanisms(NamedTuple):
    tables: dict[str, Table]  # of the variables, and of their hidden causes
    causes: dict[str, list[str]]  # the hidden ones, of each variable
    sizes: dict[str, int]  # of the hidden causes


class _Picks(NamedTuple):
    """These are the types that the hidden causes pick, for a group and all the groups below it."""

    causes: list[str]
    types: Codes  # strata, by the cells of the causes, by potential outcomes; 0 for the outcomes of other groups


def mechanisms(program: Program, mixtures: Sequence[Mixture], new_name: Callable[[], str]) -> Mechanisms:
    built = Mechanisms({}, {}, {})
    picks: dict[Group, _Picks] = {}
    for group in program.groups.walk():
        if not group.own and group is program.groups:
            break
        below = _side_by_side([picks[part] for part in group.parts], program)
        if group.own:
            name = new_name()
            shares, types = _picked(program, group, mixtures, below.types)
            below = _Picks([*below.causes, name], types)
            built.sizes[name] = len(shares)
            built.tables[name] = Table.of((name,), shares.shape, shares)
        picks[group] = below
        for node in group.own:
            built.causes[node] = below.causes
            built.tables[node] = _table(program, node, below, built.sizes)
    return built


def _side_by_side(parts: Sequence[_Picks], program: Program) -> _Picks:
    strata = program.outcomes.strata
    outcomes = len(program.columns.sizes)
    types = np.zeros((strata, 1, outcomes), np.int16)
    for part in parts:
        _check_size(program, types.size * part.types.shape[1])
        types = (types[:, :, None] + part.types[:, None]).reshape(strata, -1, outcomes)
    return _Picks([name for part in parts for name in part.causes], types)


def _picked(program: Program, group: Group, mixtures: Sequence[Mixture], below: Codes) -> tuple[Array, Codes]:
    """Return the distribution of the group's own cause, and the types with that cause as one more axis."""
    own, lower = (list(program.outcomes.scope_of(nodes)) for nodes in (group.own, group.nodes - group.own))
    choices = {}
    for stratum, mixture in enumerate(mixtures):
        for lower_type in np.unique(below[stratum][:, lower], axis=0):
            choices[stratum, lower_type.tobytes()] = _choices(mixture, own, lower, lower_type)
    cuts = np.unique(np.concatenate([ends for _, ends in choices.values()]))
    cuts = cuts[np.diff(cuts, prepend=0.0) > SLIVER]
    shares = np.diff(cuts, prepend=0.0)
    _check_size(program, below.size * len(cuts), states=len(cuts))

    types = np.repeat(below[:, :, None], len(cuts), axis=2)
    for stratum, cell in np.ndindex(*below.shape[:2]):
        options, ends = choices[stratum, below[stratum, cell, lower].tobytes()]
        types[stratum, cell][:, own] = options[np.minimum(np.searchsorted(ends, cuts - shares / 2), len(ends) - 1)]
    return shares / shares.sum(), types.reshape(len(below), -1, below.shape[2])


def _choices(mixture: Mixture, own: list[int], lower: list[int], lower_type: Codes) -> tuple[Codes, Array]:
    """Return the group's types given those below, with their cumulative probabilities."""
    matches = (mixture.types[:, lower] == lower_type).all(1)
    if not matches.any():  # its probability is a product of slivers
        matches[0] = True
    options, which = np.unique(mixture.types[matches][:, own], axis=0, return_inverse=True)
    ends = np.cumsum(np.bincount(which.ravel(), mixture.shares[matches]))
    return options, ends / ends[-1]


def _table(program: Program, node: str, picks: _Picks, of_causes: dict[str, int]) -> Table:
    outcomes = program.outcomes
    sizes = {**program.outcomes.model.sizes, **of_causes}
    axes = [*outcomes.shared, *picks.causes, *outcomes.parents[node], node]
    _check_size(program, prod(sizes[axis] for axis in axes))
    states = picks.types[:, :, list(outcomes.of[node])]
    return Table.of(axes, [sizes[axis] for axis in axes], np.eye(sizes[node])[states])


def _check_size(program: Program, numbers: int, states: int = 1) -> None:
    if numbers > limits.LISTED_NUMBERS or states > limits.STATES:
        raise LimitError(
            f"a witness would be too large: the hidden causes of {listing(program.outcomes.of)} need over "
            f"{limits.STATES:,} states, or a table over {limits.LISTED_NUMBERS:,} numbers. Merge some states"
        )
