"""Declare numeric variables, to use as they are or to cut into states."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from math import isfinite

from causalq import limits
from causalq.errors import InputError
from causalq.model.causal_model import CausalModel
from causalq.model.notation import quoted
from causalq.model.numeric import Numeric
from causalq.words import listing


def parse_cuts(name: str, values: Iterable[object]) -> tuple[float, ...]:
    try:
        cuts = tuple(float(str(value)) for value in values)
    except ValueError:
        cuts = ()
    if not cuts or not all(map(isfinite, cuts)) or any(low >= high for low, high in pairwise(cuts)):
        raise InputError(f"the cuts of {name} must be numbers that rise, as in [25, 30]")
    if len(cuts) >= limits.STATES:
        raise InputError(f"{name} has {len(cuts):,} cuts; the limit is {limits.STATES:,} states")
    return cuts


def cut_states(cuts: Sequence[float]) -> tuple[str, ...]:
    """Name the states that some cuts make. A value at a cut goes to the state above."""
    texts = [repr(cut).removesuffix(".0") for cut in cuts]
    return (f"<{texts[0]}", *(f"{low}..{high}" for low, high in pairwise(texts)), f">={texts[-1]}")


def with_measurements(
    model: CausalModel, numeric: Sequence[str], cuts: Mapping[str, tuple[float, ...]], categorical: Sequence[str] = ()
) -> CausalModel:
    """Override what the model says of these variables, and drop its numbers. Cuts outrank `numeric`."""
    numeric = [each for name in numeric for each in model.waves.expanded(name)]
    cuts = {each: points for name, points in cuts.items() for each in model.waves.expanded(name)}
    changed = [*numeric, *cuts]
    model = _with_codes(model, [each for name in categorical for each in model.waves.expanded(name)], changed)
    if not changed:
        return model
    for name in changed:
        model.require(name, "'cuts'" if name in cuts else "'numeric'", hidden_too=True)
        if name in model.ends or name in model.event_times:
            raise InputError(f"{name} marks an event or censoring, so it cannot be numeric")
    declared = {name: states for name, states in model.declared.items() if name not in changed}
    notes = model.notes
    if model.parameters is not None:
        notes = (*notes, f"the model's {model.kind} is not used, since it is for other states of {listing(changed)}")
    return model.changed(
        declared=declared | {name: cut_states(points) for name, points in cuts.items()},
        scales={name: model.scales.get(name, Numeric()) for name in (*model.scales, *numeric) if name not in cuts},
        cuts={name: points for name, points in model.cuts.items() if name not in numeric} | dict(cuts),
        categorical=model.categorical.difference(changed),
        parameters=None,
        notes=notes,
    )


def _with_codes(model: CausalModel, names: Sequence[str], measured: Sequence[str]) -> CausalModel:
    """Take some variables as categorical, however many values they have. Listed states stay as they are."""
    for name in names:
        model.require(name, "'categorical'", hidden_too=True)
        if name in measured:
            raise InputError(f"{name} is named as categorical, and also as numeric or with cuts; keep one")
    if not names:
        return model
    return model.changed(
        categorical=model.categorical.union(names),
        declared={
            name: states for name, states in model.declared.items() if name not in names or name not in model.cuts
        },
        scales={name: scale for name, scale in model.scales.items() if name not in names},
        cuts={name: points for name, points in model.cuts.items() if name not in names},
    )


def how_to_cut(name: str) -> str:
    return f"give it cuts: '{name}: {{cuts: [A, B]}}' under 'variables', or --cuts {shlex.quote(f'{quoted(name)}=A,B')}"


def require_states(model: CausalModel, names: Iterable[str], purpose: str) -> None:
    """Refuse a numeric variable where only a categorical one will do. `purpose` follows 'it has no'."""
    if numeric := model.full_graph.sort(model.numeric.intersection(names)):
        raise InputError(f"{model.place}{numeric[0]} is numeric, so it has no {purpose}; {how_to_cut(numeric[0])}")
