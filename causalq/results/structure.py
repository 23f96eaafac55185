"""These results say what a graph costs: its parameters, and the width of a query."""

from dataclasses import dataclass

from causalq.model.query import Query
from causalq.results.showing import Shown


@dataclass(frozen=True)
class Head:
    """An intrinsic set with its recursive head, its tail, and the count of numbers in its q table."""

    intrinsic: tuple[str, ...]
    head: tuple[str, ...]
    tail: tuple[str, ...]
    count: int


@dataclass(frozen=True)
class Parameterization(Shown):
    """The heads of a graph. `count` is its number of parameters, and `saturated` that of a table with no constraint."""

    count: int
    saturated: int
    heads: tuple[Head, ...]


@dataclass(frozen=True)
class Validation(Shown):
    """What a valid model holds.

    `numbers` is "q", "cpt" or None. `missing` has the keys of the tables that it lacks, or is None if the heads are
    too many to list. `unchecked` has the districts that could be checked for negative probabilities only in part.
    """

    variables: int
    directed: int
    bidirected: int
    districts: int
    numbers: str | None
    missing: tuple[str, ...] | None
    unchecked: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Step:
    """Summing out one variable: how many q numbers that recomputes, and `width`, their logarithm to base 2.

    Both are upper bounds if `width_is_bound`. `form` is how EID would hold the district: "table" or "head".
    """

    variable: str
    parameters: int
    width: float
    width_is_bound: bool
    form: str


@dataclass(frozen=True)
class Order:
    """An elimination order with its binary width, its `cost` in nominal seconds, and its peak `memory` in bytes."""

    name: str
    order: tuple[str, ...]
    width: float
    width_is_bound: bool
    cost: float
    memory: float
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Widths(Shown):
    """Orders side by side, the given ones first. `best` is the narrowest, and `optimal` says that none is narrower."""

    query: Query
    orders: tuple[Order, ...]
    best: Order
    optimal: bool
    notes: tuple[str, ...]
