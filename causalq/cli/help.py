"""`--help`, with a command's flags in groups, and the commonest first."""

from __future__ import annotations

import click

_FEW = 10  # flags, which need no groups
GROUPS = {
    "The question": ("do", "target", "given", "through", "assume", "mean", "reference"),
    "Data": ("data", "count", "sheet", "na"),
    "Output": ("saved", "plot", "style", "whole", "witness"),
    "Further questions": ("among", "policies", "cases"),
    "Variables": ("latent", "numeric", "cuts", "regressions"),
    "Study design and intervals": ("method", "weights", "cluster", "missing", "level", "bootstrap", "seed"),
    "Tuning": ("order", "max_memory"),
}


class Grouped(click.Command):
    """A flag that no group names goes with the question."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [flag for flag in self.params if isinstance(flag, click.Option)]
        records = {flag.name: record for flag in flags if (record := flag.get_help_record(ctx))}
        if len(records) <= _FEW:
            super().format_options(ctx, formatter)
            return
        groups = {title: [records.pop(name) for name in names if name in records] for title, names in GROUPS.items()}
        groups["The question"] += records.values()
        for title, entries in groups.items():
            if entries:
                with formatter.section(title):
                    formatter.write_dl(entries)
