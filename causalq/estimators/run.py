"""One run of a question's products, and the way back through all of them."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causalq.engine.gradient import Tape
from causalq.graph.walks import NOBODY, Nodes
from causalq.model.table import Sizes, Table


class Term(NamedTuple):
    tape: Tape
    sign: int
    at: Mapping[str, int]


class Run:
    def __init__(self, terms: Sequence[Term], kernels: Container[Nodes], sizes: Sizes) -> None:
        """Derivatives are wanted for the `kernels`."""
        self._terms, self._kernels, self._sizes = terms, kernels, sizes
        first, *others = terms
        self.joint = first.tape.joint.at(first.at)
        for tape, sign, at in others:
            self.joint = self.joint.plus(tape.joint.at(at), sign)

    def gradients(self, seed: Table, kept: Nodes = NOBODY) -> dict[Nodes, Table]:
        """As `Tape.gradients` gives them."""
        found: dict[Nodes, Table] = {}
        for tape, sign, at in self._terms:
            own = seed if sign > 0 else Table(seed.axes, np.asarray(-seed.values))
            for name, state in at.items():
                own = own.times(Table.of((name,), [self._sizes[name]], np.eye(self._sizes[name])[state]))
            for nodes, adjoint in tape.gradients(own, kept).items():
                if nodes in self._kernels:
                    found[nodes] = found[nodes].plus(adjoint) if nodes in found else adjoint
        return found
