"""A note tells the user of something that an answer rests on. Code goes by its kind, and never by its words."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal[
    "query",  # how it was understood
    "reading",  # how the data were read
    "imputation",
    "premise",  # the data deny what the graph says
    "exact",  # what an answer from a model's own numbers left out
    "convergence",
    "unused formula",
    "omitted input",
    "unseen inputs",  # no unit has some combination of them
    "absent state",  # of the variable that is fitted
    "collinear",
    "separation",
    "undefined",  # why a row has no estimate
    "few units",
    "overlap",
    "extrapolation",
    "borrowed effect",  # a formula forces everyone's effect on a subgroup
    "misfit",  # the data reject a formula
    "stiff curve",
    "learner",  # its own error may bias the estimate
    "restarts",
    "coarse cuts",
    "out of range",
    "overshoot",
    "smoothing",
    "standard errors",
    "bootstrap",
    "forced zero",
    "follow-up",
]


class Note(NamedTuple):
    """The public results hold only the `text`."""

    kind: Kind
    text: str
    about: str | None = None  # the variable whose fit it speaks of
    names_a_method: bool = False  # does it name --method, which not every command has?


def noted(kind: Kind, texts: Iterable[str]) -> list[Note]:
    return [Note(kind, text) for text in texts]


def texts_of(notes: Iterable[Note]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note.text for note in notes))
