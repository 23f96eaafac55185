"""Hold a parsed YAML or JSON file as plain dicts, lists and text, and look up a line only when a message needs it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from causalq import limits
from causalq.errors import InputError, LimitError
from causalq.words import shown

Route = tuple[str | int, ...]  # the keys and list positions that lead to a value
ParseEvent = tuple[str, str, int]  # "{", "[", "end" or "text"; the text; the line


class Tree(NamedTuple):
    data: Any
    name: str = ""  # empty for a model built in code
    events: Callable[[], Iterable[ParseEvent]] = tuple
    origins: Mapping[Route, Route] = {}  # of the entries that patterns gave

    def place(self, *route: str | int) -> str:
        route = (*self.origins.get(route[:2], route[:2]), *route[2:])
        return f"{self.name}:{_line_of(route, self.events())}: " if self.name else ""

    def error(self, route: Route, message: object) -> InputError:
        return InputError(f"{self.place(*route)}{message}")


def too_deep(name: str, line: int) -> LimitError:
    return LimitError(f"{name}:{line}: the nesting goes over {limits.NESTING} levels, which is the limit")


def repeated_key(name: str, line: int, key: str) -> InputError:
    return InputError(f"{name}:{line}: the key {shown(key)} is repeated; keep one of the two")


def _walk(events: Iterable[ParseEvent]) -> Iterable[tuple[Route, int]]:
    """Yield the route and the line of every value. A value in a mapping gets the line of its key."""
    route: list[str | int | None] = []  # None: a mapping that waits for a key
    for kind, text, line in events:
        if kind == "end":
            route.pop()
            _advance(route)
        elif route and route[-1] is None:
            route[-1] = text
            yield _settled(route), line
        else:
            if not route or isinstance(route[-1], int):
                yield _settled(route), line
            if kind == "text":
                _advance(route)
            else:
                route.append(None if kind == "{" else 0)


def _settled(route: list[str | int | None]) -> Route:
    return tuple(step for step in route if step is not None)


def _advance(route: list[str | int | None]) -> None:
    """Move on after a value: a list goes to its next position, and a mapping waits for its next key."""
    if route:
        route[-1] = route[-1] + 1 if isinstance(route[-1], int) else None


def _line_of(wanted: Route, events: Iterable[ParseEvent]) -> int:
    best = 1
    for route, line in _walk(events):
        if route == wanted:
            return line
        if route == wanted[: len(route)]:
            best = line
    return best


def first_repeat(events: Iterable[ParseEvent]) -> tuple[str, int]:
    seen = set()
    for route, line in _walk(events):
        if route in seen:
            return str(route[-1]), line
        seen.add(route)
    return "", 1
