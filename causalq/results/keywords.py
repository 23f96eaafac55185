"""Reword a message for a caller in Python, who has keywords where the command line has flags.

Messages are written once, with flags. A flag is followed by its value as a shell would take it, or else by punctuation
or by one of `_PROSE`. `tests/api/test_keywords.py` holds every message in the source to that.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import groupby
from typing import Any
lazy import shlex

from causalq.errors import CausalqError, InputError
from causalq.words import whole_if_possible
lazy from causalq.model.notation import parse_settings
lazy from causalq.model.points import number_in
lazy from causalq.results.deferred import with_fields

_NAMES = "adjust among categorical do given latent like numeric outcome target through treatment using"
_POINTS = "at cuts"
_TEXTS = "assume censored cluster count data define doubt duration entry id learner method missing na reference"
_TEXTS += " imputed population regression strata time trim weights where"
_ALONE = (
    "bootstrap cases hidden-states imputations max-memory order plot policies report save-model seed share sheet "
    "witness"
)
_SWITCHES = "exact mean randomized"
_OF_LOAD = {"latent", "numeric", "categorical", "cuts", "regressions"}
_PROSE = "and or if it in is are has of to with each later whatever variables counts"
_PROSE += " does gives go goes matched matches names needs says shows stands takes"

_FLAG = "--(?:{})(?![\\w-])"
_VALUE = r"""(?:'[^']*'|"[^"]*"|[^\s'"])+?(?=[.,;:)]*(?:\s|$))"""
_WITH_VALUE = _FLAG.format("|".join(f"{_NAMES} {_POINTS} {_TEXTS}".split()))
_ONE_FLAG = rf"({_WITH_VALUE})(?: (?!(?:{'|'.join(_PROSE.split())})(?:[ ,.;]|$)|--)({_VALUE}))?|"
_ONE_FLAG += "({})".format(_FLAG.format("|".join(f"{_ALONE} {_SWITCHES}".split())))
_COMMAND = r"'causalq (\w+)((?: [^']*)?)'"

# Advice that is no keyword of the same function.
_OTHERWISE = {
    "'causalq params --template'": "causalq.template()",
    "--template": "causalq.template()",
    "'causalq check MODEL'": "causalq.validate()",
    "'causalq check --all'": "the result's formula",
    "'causalq fit -o'": "causalq.fit()",
    "'causalq fit --method hidden-causes -o FILE'": "causalq.fit(method='hidden-causes')",
    "--format csv or json": "to_dict()",
    "--format csv": "to_dict()",
}

_keeps_flags = ContextVar("keeps_flags", default=False)


@contextmanager
def keeping_flags() -> Iterator[None]:
    """Leave messages as they are written: for the command line, and within a call that will reword them itself."""
    token = _keeps_flags.set(True)
    try:
        yield
    finally:
        _keeps_flags.reset(token)


def for_python[**Parameters, Result](function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a public function name keywords in its errors and in the notes of its result."""
    loads = function.__name__ in ("load", "estimate")

    @wraps(function)
    def reworded(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        if _keeps_flags.get():
            return function(*arguments, **keywords)
        try:
            with keeping_flags():
                result = function(*arguments, **keywords)
        except CausalqError as error:
            error.args = tuple(in_keywords(each, loads) if isinstance(each, str) else each for each in error.args)
            raise
        return _with_notes_in_keywords(result, loads)  # type: ignore[no-any-return]

    return reworded


def _with_notes_in_keywords(result: Any, loads: bool) -> Any:
    if isinstance(result, tuple):  # of notes
        return tuple(in_keywords(note, loads) for note in result)
    notes = getattr(result, "__dict__", {}).get("notes")
    return with_fields(result, notes=_with_notes_in_keywords(notes, loads)) if notes else result


def in_keywords(text: str, loads: bool = False) -> str:
    """Turn `add --among x=1` into `add among={'x': 1}`. `loads` says that the function takes the keywords of `load`."""
    if _keeps_flags.get() or not ("--" in text or "'causalq " in text):
        return text
    for flag, advice in _OTHERWISE.items():
        text = text.replace(flag, advice)
    text = re.sub(_COMMAND, lambda match: f"causalq.{match[1]}({_keywords(match[2], loads, '...')})", text)
    return re.sub(rf"(?<![^\s(])(?:{_ONE_FLAG})(?: (?:{_ONE_FLAG}))*", lambda run: _keywords(run[0], loads), text)


def _keywords(flags: str, loads: bool, unknown: str = "") -> str:
    """Reword a run of flags. A flag that is repeated becomes one keyword with a list."""
    found = [((valued or alone)[2:], value) for valued, value, alone in re.findall(_ONE_FLAG, flags)]
    parts = []
    for flag, own in groupby(found, key=lambda each: each[0]):
        keyword = "regressions" if flag == "regression" else flag.replace("-", "_")
        values = [value for _, value in own if value]
        part = f"{keyword}={'True' if flag in _SWITCHES.split() else _literal(flag, values) if values else unknown}"
        parts.append(f"causalq.load(..., {part})" if keyword in _OF_LOAD and not loads else part)
    return ", ".join(parts)


def _literal(flag: str, values: list[str]) -> str:
    try:
        texts = [" ".join(shlex.split(value)) for value in values]
        settings = [setting for text in texts for setting in parse_settings(text)] if flag not in _TEXTS.split() else []
    except ValueError, InputError:  # a quote that is not closed, in a value that a message cut short
        return " ".join(values)
    if flag == "trim":
        return " ".join(texts)
    if flag in _POINTS.split():
        return repr(_points(settings))
    if any(state is not None for _, state in settings):
        return repr({name: _number_or_text(state) for name, state in settings})
    words = [name for name, _ in settings] or texts
    return repr(words[0] if len(words) == 1 else words)


def _points(settings: list[tuple[str, str | None]]) -> Mapping[str, list[object]]:
    """Gather `a=1,2,b=3` by variable."""
    points: dict[str, list[object]] = {}
    own: list[object] = []
    for word, first in settings:
        if first is not None:
            own = points[word] = []
        own.append(_number_or_text(word if first is None else first))
    return points


def _number_or_text(text: str | None) -> object:
    """Write a number bare only if that is the same value, as `1` is and `01` is not."""
    number = None if text is None else number_in(text)
    return whole_if_possible(number) if number is not None and str(whole_if_possible(number)) == text else text
