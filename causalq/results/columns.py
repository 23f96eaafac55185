"""A result's table as named columns."""

from __future__ import annotations

from typing import Any

Columns = dict[str, list[Any]]


def with_figures(labels: Columns, figures: Columns) -> Columns:
    """A column of figures gets a trailing underscore if a variable has its name."""
    columns = dict(labels)
    for title, values in figures.items():
        while title in columns:
            title += "_"
        columns[title] = values
    return columns
