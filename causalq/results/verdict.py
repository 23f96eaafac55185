"""These results hold the verdict on a query."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from causalq.identify.hedge import Hedge
from causalq.model.query import Query
from causalq.results.showing import Shown


@dataclass(frozen=True)
class Instrument:
    """Within each stratum of `given`, `variable` is tied to `treatment`, and to the outcomes only through it."""

    variable: str
    treatment: str
    given: tuple[str, ...]


@dataclass(frozen=True)
class Remedy:
    """A change that makes an effect identifiable, verified by checking the changed problem.

    `kind` is "rule_out", for the bidirected `edges`; "measure", for the hidden `variables`; "leave_out", for
    `variables` of the query; or "hold", for mediators that become treatments.
    `query` is what is then identifiable. `smallest` is true only if it is proved that no
    smaller change of this kind will do.
    """

    kind: str
    edges: tuple[tuple[str, str], ...]
    variables: tuple[str, ...]
    query: Query
    smallest: bool


@dataclass(frozen=True)
class Adjustment:
    """The sets of covariates that can be adjusted for, besides the conditions.

    `minimal` has those of which no part would do, the smallest first; it is `complete` if it has them all. `optimal` is
    the set whose estimate has the least variance whatever the numbers are, or None if no set is known to.
    """

    minimal: tuple[tuple[str, ...], ...]
    complete: bool
    optimal: tuple[str, ...] | None


@dataclass(frozen=True)
class Verdict(Shown):
    """Whether the graph identifies a query; it is true exactly then.

    If so, `formula`, `latex` and `expression` give the effect in terms of the observed distribution, or are None if
    that is too long. A name in it that is not in the query, listed in `arbitrary`, may take any value. `back_door`
    and `front_door` are minimal adjustment sets: perhaps empty, and None if none was found. `adjustment` has more.

    If not, `hedge` is the proof, `remedies` says what would help, smallest change first, and `instruments` has any.

    A question across two worlds may fail with no hedge, by a `conflict`: the variables that would have to see two
    states of the treatment. In its formula, the names `starred` are the treatments' other states. Where there is no one
    formula, as for policies, it is worked out from the plain effects that it `rests_on`.
    """

    query: Query
    hedge: Hedge | None = None
    formula: str | None = None
    latex: str | None = field(default=None, repr=False)
    expression: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    arbitrary: tuple[str, ...] = ()
    back_door: tuple[str, ...] | None = None
    front_door: tuple[str, ...] | None = None
    remedies: tuple[Remedy, ...] = ()
    instruments: tuple[Instrument, ...] = ()
    conflict: tuple[str, ...] = ()
    starred: tuple[str, ...] = ()
    rests_on: tuple[Query, ...] = ()
    adjustment: Adjustment | None = None

    @property
    def identifiable(self) -> bool:
        """True if the observed distribution settles the effect."""
        return self.hedge is None and not self.conflict

    def __bool__(self) -> bool:
        return self.identifiable
