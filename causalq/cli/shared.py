"""The steps that several commands share, and the wording of the command to run next."""

import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, cast

import click
from click.core import ParameterSource

import causalq
from causalq.cli import address_space, output
from causalq.model.notation import quoted, setting_text, state_text
from causalq.model.query import affected_conditions, is_plain
from causalq.results.model import core_of
lazy from causalq.answers.iv.choice import has_an_estimate
lazy from causalq.api.arguments import check_outputs
lazy from causalq.formats.models import format_for
lazy from causalq.render.text.verdict import write_verdict

_OF_THE_MODEL = ("latent", "numeric", "categorical", "cuts", "regressions")

_WITH_NEXT_STEPS = ("eid", "estimate", "check", "sensitivity")
_NOT_FOR_BOUNDS = {"numeric", "regressions", "style", "whole", "max_memory"}  # though it takes them
_NOT_FOR_IV = {"do", "target", "method", "learner", "hidden_states", "style", "whole", "plot"}


def check_inputs(path: str | None, flags: Mapping[str, Any]) -> None:
    """Refuse, before anything is read, inputs that cannot all be read."""
    if [path, flags.get("data"), flags.get("cases")].count("-") > 1:
        raise causalq.InputError("only one file can come from standard input; name the others")
    if flags.get("data") is not None or flags.get("cases") is not None:
        address_space.require(address_space.FOR_DATA)


def refuse_to_save_cases(saved: str | None, flags: Mapping[str, Any]) -> None:
    if flags["cases"] is not None and saved:
        raise causalq.InputError("-o saves a model, and --cases gives none; use --format csv, and > FILE")


def load(flags: dict[str, Any]) -> causalq.Model:
    """Load a command's model, and take the flags that are for that out of `flags`."""
    path = flags.pop("path")
    check_inputs(path, flags)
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
    if path == "-":
        raise causalq.InputError("-o needs a file name here, since the result goes to standard output")
    if path is not None:
        format_for(path)
        check_outputs(model, path, flags)


# The running command's flags as text, to show the user another command that takes them.


def bounds_command(model: causalq.Model, query: causalq.Query) -> list[str] | None:
    """Write the command that bounds this query, or return None if it can have no bounds."""
    context = click.get_current_context()
    core = core_of(model)
    if context.command.name not in _WITH_NEXT_STEPS or not is_plain(query) or affected_conditions(core, query):
        return None
    if not core.numeric.isdisjoint(query.do + query.given) or core.ends or core.event_times:
        return None
    parts = ["causalq bounds", shlex.quote(context.params["path"])]
    numeric_targets = core.numeric.intersection(query.target)
    flags = _flags_of("bounds") - _NOT_FOR_BOUNDS
    parts += given_flags(context, flags - {"mean"} if numeric_targets else flags)
    if covariates := core.graph.sort(core.numeric - numeric_targets):
        parts.append(f"--latent {shlex.quote(','.join(map(quoted, covariates)))}")
    parts += (f"--cuts {shlex.quote(f'{quoted(name)}={_middle(name)}')}" for name in sorted(numeric_targets))
    if core.parameters is None and context.params.get("data") is None:
        parts.append("--data FILE")
    return parts


def iv_command(model: causalq.Model, verdict: causalq.Verdict) -> list[str] | None:
    """Write the command that estimates this effect by an instrument, or return None if that does not apply."""
    context = click.get_current_context()
    core = core_of(model)
    query = verdict.query
    if context.command.name not in _WITH_NEXT_STEPS or not is_plain(query) or not verdict.instruments:
        return None

    if not has_an_estimate(core, query, context.params.get("id") is not None):
        return None
    (x,) = query.do
    (y,) = query.target
    state = context.params["target"].get(y)
    parts = ["causalq iv", shlex.quote(context.params["path"]), f"--do {shlex.quote(quoted(x))}"]
    parts.append(f"--target {shlex.quote(_setting(y, state))}")
    if context.command.name == "estimate" and (guessed := core.numeric.difference(context.params["numeric"])):
        parts.append(f"--numeric {shlex.quote(','.join(map(quoted, core.graph.sort(guessed))))}")
    parts += given_flags(context, _flags_of("iv") - _NOT_FOR_IV - {"at", "mean"})
    if y in core.event_times:
        times = {name: points for name, points in context.params.get("at", {}).items() if name != x}
        parts += (f"--at {shlex.quote(_setting(name, points))}" for name, points in times.items())
        parts += given_flags(context, {"mean"})
    return parts if context.params.get("data") is not None else [*parts, "--data FILE"]


def _flags_of(name: str) -> set[str]:
    root = click.get_current_context().find_root()
    command = cast("click.Group", root.command).get_command(root, name)
    assert command is not None
    return {str(flag.name) for flag in command.params if isinstance(flag, click.Option)}


def _middle(target: str) -> str:
    """Suggest a cut for a numeric outcome, since bounds need states: its mean, if the command's data give one."""
    flags = click.get_current_context().params
    layout = {
        name: flags[name] for name in ("data", "count", "sheet", "id", "time", "na", "where", "define") if name in flags
    }
    if layout.get("data") not in (None, "-"):
        with suppress(causalq.CausalqError):
            (mean,) = causalq.eid(causalq.Model(variables={target: "numeric"}), target, **layout).means
            return state_text(float(f"{mean.value:.3g}"))
    return "A,B"


def given_flags(context: click.Context, names: Collection[str]) -> Iterator[str]:
    """Write each flag among `names` that the user gave, with its value, quoted for a shell."""
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) == ParameterSource.COMMANDLINE:
            flag = next(each for each in option.opts if each.startswith("--"))
            value = context.params[option.name]
            if value is True:
                yield flag
            else:
                yield from (f"{flag} {shlex.quote(text)}" for text in _texts(value))


def _texts(value: object) -> list[str]:
    if isinstance(value, Mapping):
        return [",".join(_setting(name, state) for name, state in value.items())]
    if isinstance(value, list):  # of names
        return [",".join(map(quoted, value))]
    return list(map(str, value)) if isinstance(value, tuple) else [str(value)]


def _setting(name: str, state: str | list[str] | None) -> str:
    if isinstance(state, list):  # of cuts
        return f"{quoted(name)}={','.join(state)}"
    return quoted(name) if state is None else setting_text([(name, state)])
