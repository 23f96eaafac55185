"""The verdict on a query."""

from __future__ import annotations

from dataclasses import dataclass

from causalq.identify.hedge import Hedge
from causalq.model.query import Query


@dataclass(frozen=True)
class Verdict:
    """Whether the graph identifies a query; it is true exactly then. If not, `hedge` is the proof."""

    query: Query
    hedge: Hedge | None

    @property
    def identifiable(self) -> bool:
        """True if the observed distribution settles the effect."""
        return self.hedge is None

    def __bool__(self) -> bool:
        return self.identifiable
