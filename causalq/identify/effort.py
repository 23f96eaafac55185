"""A bound on a search. It counts nodes visited and not seconds, so the same input always gives the same answer."""

from __future__ import annotations


class ExhaustedError(Exception):
    """The allowance is spent. Whoever set it catches this."""


class Effort:
    def __init__(self, allowance: int) -> None:
        self.left = allowance

    def spend(self, amount: int) -> None:
        self.left -= amount
        if self.left < 0:
            raise ExhaustedError
