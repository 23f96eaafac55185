"""Turn an entry with a pattern, such as `level[t] | level[t-1]`, into one for each wave."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from causalq.errors import InputError
from causalq.model.notation import parse_key, quoted
from causalq.model.regression import Factor, Pooling, Regression, Term, as_states, distinct
from causalq.model.time.waves import Waves, member, waves_meant
from causalq.words import shown, untaken


def for_each_wave(waves: Waves, entries: Mapping[Any, Any]) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each key of tables or rules as written, and its key and value at a wave.

    An entry for one wave overrides a pattern. A bare name is taken at the same wave.
    """
    heads = {key: parse_key(str(key)) for key in entries}
    patterns = {key: sides for key, sides in heads.items() if waves.whole(_tidy(sides[0][0])) is not None}
    own = {name for key, (head, _) in heads.items() if key not in patterns for name in head}
    for key, value in entries.items():
        if key not in patterns:
            yield key, key, value
            continue
        head, tail = ([_indexed(waves, name) for name in side] for side in patterns[key])
        for wave in range(waves.count):
            if own.isdisjoint(names := [_at(waves, name, wave, key) for name in head]):
                inputs = ", ".join(quoted(_at(waves, name, wave, key)) for name in tail)
                unrolled = ", ".join(map(quoted, names)) + (f" | {inputs}" if inputs else "")
                yield key, unrolled, _with_labels(waves, value, wave, key)


def _tidy(name: str) -> str:
    return re.sub(r"\[[^\]]*\]$", lambda match: match[0].replace(" ", ""), name)


def _indexed(waves: Waves, name: str) -> str:
    return f"{name}[t]" if name in waves.series else name


def _at(waves: Waves, text: str, wave: int, key: object) -> str:
    def named(match: re.Match[str]) -> str:
        if match[2].startswith("<"):
            raise InputError(f"{shown(key)} has {match[0]}, which is another number of variables at each wave")
        if not 0 <= (at := waves_meant(match[2], wave).start) < waves.count:
            series = waves.series_of(waves.pattern.sub(r"\1[0]", parse_key(str(key))[0][0]))
            raise InputError(
                f"{shown(key)} reads {match[0]}, which does not exist at wave {wave}; add an entry for "
                f"{member(series, wave)} alone"
            )
        return member(match[1], at)

    return waves.pattern.sub(named, text)


def _with_labels(waves: Waves, value: Any, wave: int, key: object) -> Any:
    if not isinstance(value, Mapping):
        return value
    bare = rf"(?<![^\s,<=>])({'|'.join(map(re.escape, waves.series))})(?=\s*[<=>≤≥])"
    return {
        _at(waves, re.sub(bare, r"\1[t]", label), wave, key) if isinstance(label, str) else label: row
        for label, row in value.items()
    }


def name_of_time(waves: Waves, variables: Container[str]) -> str:
    """Return what a formula calls the wave's number: `t`, with a trailing underscore if a variable has that name."""
    time = untaken("t", variables)
    return untaken(f"{time}_", variables) if time in waves.series else time


def unrolled_regressions(
    waves: Waves, text: str, time: str, parse: Callable[[str, set[str]], Regression]
) -> list[Regression]:
    """Return a formula for each wave. A term from before wave 0 is left out. `parse` takes further names to know.

    A formula that has the wave's number, `time`, is pooled over the waves.
    """
    text = waves.pattern.sub(lambda match: f"{match[1]}[{match[2].replace(' ', '')}]", text)
    formula = parse(text, {time, *waves.series, *(match[0] for match in waves.pattern.finditer(text))})
    series = waves.whole(formula.target)

    def names(name: str, wave: int | None) -> list[str]:
        match = waves.pattern.fullmatch(_indexed(waves, name))
        if match is None:
            return [name]
        meant = range(waves.count) if wave is None and "t" in match[2] else waves_meant(match[2], wave or 0)
        return [member(match[1], at) for at in meant if 0 <= at < waves.count]

    def terms(wave: int | None) -> Iterator[Term]:
        for term in formula.terms:
            if factors := [factor for factor in term if factor.name != time]:
                yield from product(*([each._replace(name=name) for name in names(each.name, wave)] for each in factors))

    def pooling(wave: int) -> Pooling | None:
        if time not in formula.variables:
            return None
        patterns = dict.fromkeys([pooled.target, *(factor.name for term in pooled.terms for factor in term)])
        members = ((name, next(iter(names(name, wave)), None)) for name in patterns if name not in of_time)
        return Pooling(pooled, time, wave, tuple(members))

    of_time = time, as_states(time)
    pooled = _pooled(waves, formula, time) if time in {formula.target, *formula.variables} else formula
    if series is None:
        own_wave = waves.place_of[formula.target][1] if formula.target in waves.place_of else None
        return [replace(formula, terms=distinct(terms(own_wave)))]
    return [Regression(member(series, t), distinct(terms(t)), pooling=pooling(t)) for t in range(waves.count)]


def _pooled(waves: Waves, formula: Regression, time: str) -> Regression:
    """Check a formula that has the wave's number, and give each of its series an index."""
    if waves.whole(formula.target) is None:
        series = waves.series_of(formula.target)
        raise InputError(
            f"{time} is the wave's number, and pools a formula over the waves, so the left side must be "
            f"a whole series, such as {series if series in waves.series else waves.series[-1]}[t]"
        )
    for name in sorted(formula.variables):
        if (match := waves.pattern.fullmatch(name)) and match[2].startswith("<"):
            raise InputError(
                f"a formula with {time} is pooled over the waves, and {name} is another number of terms at each; name "
                f"the lags that matter, as in {match[1]}[t-1] + {match[1]}[t-2]"
            )

    def written(factor: Factor) -> Factor:
        is_categorical = factor.name == time and factor.function == "C"
        return Factor(as_states(time)) if is_categorical else factor._replace(name=_indexed(waves, factor.name))

    return Regression(_indexed(waves, formula.target), distinct(tuple(map(written, term)) for term in formula.terms))
