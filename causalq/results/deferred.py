"""Defer some fields of a result, so that they are worked out only when they are first read."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

_PENDING = "_pending"


class Deferring:
    """This lets a frozen dataclass defer its fields that have no default. Copies and pickles have them all."""

    if not TYPE_CHECKING:  # a checker would take any name for a field

        def __getattr__(self, name: str) -> Any:
            names, _ = vars(self).get(_PENDING, ((), None))
            if name not in names:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            return _completed(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return _completed(self)


def _completed(result: object) -> dict[str, Any]:
    fields = vars(result)
    if (pending := fields.get(_PENDING)) is not None:
        names, whole = pending
        complete = whole()
        fields.update({name: getattr(complete, name) for name in names})
        fields.pop(_PENDING, None)
    return fields


def deferred[Result](result: Result, names: Iterable[str], whole: Callable[[], Result]) -> Result:
    """Return the result, which will take the fields `names` from `whole()` when one of them is first read."""
    names = tuple(names)
    for name in names:
        del vars(result)[name]
    vars(result)[_PENDING] = names, whole
    return result


def with_fields[Result](result: Result, **fields: Any) -> Result:
    """Return a copy with other fields, as `dataclasses.replace` does, but leave deferred fields deferred."""
    changed = object.__new__(type(result))
    vars(changed).update(vars(result), **fields)
    return changed


def is_pending(result: object) -> bool:
    return _PENDING in vars(result)
