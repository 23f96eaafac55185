"""Several commands share these steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

import causalq
from causalq.cli import address_space, output

_OF_THE_MODEL = ("latent", "numeric", "cuts", "regressions")


def load(flags: dict[str, Any]) -> causalq.Model:
    """Load a command's model, and take the flags that are for that out of `flags`."""
    path = flags.pop("path")
    if [path, flags.get("data"), flags.get("cases")].count("-") > 1:
        raise causalq.InputError("only one file can come from standard input; name the others")
    if flags.get("data") is not None or flags.get("cases") is not None:
        address_space.require(address_space.FOR_DATA)
    model = causalq.load(path, **{name: flags.pop(name) for name in _OF_THE_MODEL if name in flags})
    output.print_notes(model.notes)
    return model


def print_verdict(model: causalq.Model, verdict: causalq.Verdict, style: str, whole: bool) -> None:
    """Print a verdict, and end the command with status 3 if the effect is not identifiable."""
    if style == "json":
        if verdict.identifiable and verdict.formula is None and not verdict.rests_on:
            output.print_notes(["the formula is too long to give"])
        output.print_result(verdict, style, whole)
    else:
        from causalq.cli.next_step import bounds_command, iv_command
        from causalq.render.text.verdict import write_verdict

        with output.page(whole) as page:
            write_verdict(page, verdict)
            if not verdict.identifiable and (command := bounds_command(model, verdict.query)):
                page.heading("What the numbers can still say")
                page.command(command)
            if not verdict.identifiable and (command := iv_command(model, verdict)):
                page.heading("With that further assumption")
                page.command(command)
    if not verdict.identifiable:
        raise click.exceptions.Exit(causalq.NotIdentifiableError.exit_status)


@contextmanager
def hedge_printed(model: causalq.Model, flags: Mapping[str, Any], style: str, whole: bool = False) -> Iterator[None]:
    """If the graph has no answer to the question in `flags`, print the verdict and end with status 3."""
    try:
        yield
    except causalq.NotIdentifiableError as error:
        plain = {name: flags.get(name, {}) for name in ("target", "do", "given")}
        further = {name: flags[name] for name in ("among", "through", "policies") if flags.get(name)}
        if flags.get("data") is not None and not further:  # data would give the states, but they were not read
            plain = {name: dict.fromkeys(settings) for name, settings in plain.items()}
        verdict = causalq.check(model, **plain, **further)
        if verdict.identifiable:  # the data, or a reference, brought in a state that the graph alone does not have
            verdict = causalq.Verdict(verdict.query, error.hedge, conflict=error.conflict)
        print_verdict(model, verdict, style, whole)


def check_saved_model(model: causalq.Model, path: str | None, flags: Mapping[str, Any]) -> None:
    """Refuse a model file that could not be written, or that would replace an input, before the work."""
    from causalq.api.arguments import check_outputs
    from causalq.formats.models import format_for

    if path == "-":
        raise causalq.InputError("-o needs a file name here, since the result goes to standard output")
    if path is not None:
        format_for(path)
        check_outputs(model, path, flags)
