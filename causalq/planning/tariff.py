"""Price the steps of a plan in seconds. Nothing is timed, so the same input always gives the same plan."""

from collections.abc import Sequence
from math import inf

from causalq.planning.counting import Count
from causalq.planning.scopes import Shape, cells

_STEP = 1e-5  # the Python around one step in tables
_INPUT = 1e-5  # the Python around each table that is read
CELL = 6e-10  # to read a cell, or to multiply and add it
_TRANSFORMED_CELL = 2e-8  # to make a cell by the Möbius transform
_HEAD = 5e-5  # the Python around one head, and around one step by head
_MEMBER = 1e-6  # added to each head for each member of its district
_PARAMETER = 2e-8  # to compute one number of a head
_PASSES_PER_HEAD = 4  # over a table, to get one head from it by summing and dividing


def tabulating(shape: Shape) -> float:
    """Price making a table of a district that is held by head. A single node needs no transform."""
    seconds = _INPUT * shape.members**2
    if shape.members > 1:
        seconds += _TRANSFORMED_CELL * cells(shape.bits)
    return seconds


def head_from_table(shape: Shape) -> float:
    return _HEAD + _PASSES_PER_HEAD * CELL * cells(shape.bits)


def table_step(shape: Shape, shapes: Sequence[Shape], size: int) -> float:
    read = sum([_INPUT + CELL * cells(shapes[i].bits) for i in shape.inputs])
    return _STEP + read + CELL * size * cells(shape.bits)


def one_head(shape: Shape) -> float:
    return _HEAD + _MEMBER * shape.members


def head_step(shape: Shape, count: Count | None) -> float:
    if count is None:
        return inf
    return _HEAD + count.heads * one_head(shape) + _PARAMETER * count.parameters
