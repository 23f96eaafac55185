"""Turn an entry with a pattern, such as `level[t] | level[t-1]`, into one for each wave."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from causalq.errors import InputError
from causalq.model.notation import parse_key, quoted
from causalq.model.regression import Regression, Term, distinct
from causalq.model.time.waves import Waves, member, waves_meant
from causalq.words import shown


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


def unrolled_regressions(waves: Waves, text: str, parse: Callable[[str, set[str]], Regression]) -> list[Regression]:
    """Return a formula for each wave. A term from before wave 0 is left out. `parse` takes further names to know."""
    text = waves.pattern.sub(lambda match: f"{match[1]}[{match[2].replace(' ', '')}]", text)
    formula = parse(text, {*waves.series, *(match[0] for match in waves.pattern.finditer(text))})
    series = waves.whole(formula.target)

    def names(name: str, wave: int | None) -> list[str]:
        match = waves.pattern.fullmatch(_indexed(waves, name))
        if match is None:
            return [name]
        meant = range(waves.count) if wave is None and "t" in match[2] else waves_meant(match[2], wave or 0)
        return [member(match[1], at) for at in meant if 0 <= at < waves.count]

    def terms(wave: int | None) -> Iterator[Term]:
        for term in formula.terms:
            yield from product(*([factor._replace(name=name) for name in names(factor.name, wave)] for factor in term))

    if series is None:
        own_wave = waves.place_of[formula.target][1] if formula.target in waves.place_of else None
        return [replace(formula, terms=distinct(terms(own_wave)))]
    return [replace(formula, target=member(series, t), terms=distinct(terms(t))) for t in range(waves.count)]
