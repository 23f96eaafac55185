"""Every command shows its flags in groups, hints at the usual slips, and writes its files together."""

import sys
from itertools import pairwise

import click

from causalq.words import listing, printable, shown
lazy from causalq.files import outputs

_FEW = 10  # flags, which need no groups
GROUPS = {
    "The question": (
        "do",
        "target",
        "adjust",
        "randomized",
        "given",
        "at",
        "using",
        "through",
        "like",
        "assume",
        "doubt",
        "share",
        "mean",
        "reference",
    ),
    "Data": ("data", "where", "define", "numeric", "categorical", "method", "count", "sheet", "na"),
    "The time to an event": ("duration", "censored", "entry"),
    "Output": ("report", "save_model", "saved", "plot", "odds_ratio", "style", "whole", "witness"),
    "Further questions": ("among", "population", "trim", "policies", "cases"),
    "Several rows for each unit": ("id", "time"),
    "Variables": ("latent", "cuts", "regressions"),
    "Study design and confidence intervals": (
        "learner",
        "hidden_states",
        "weights",
        "cluster",
        "strata",
        "missing",
        "imputations",
        "imputed",
        "level",
        "bootstrap",
        "seed",
    ),
    "Tuning": ("order", "max_memory"),
}

_OTHER_TOOLS = {"--exposure": "--do", "--filter": "--where", "--subset": "--where", "--evidence": "--given"}
_OTHER_TOOLS |= dict.fromkeys(("--covariates", "--confounders", "--controls"), "--adjust")

# What to type in place of a flag that names an estimand. Which value is the treated one is for the user to say.
_ATU = "For the ATU, add --among {treatment}=VALUE, with the value that the untreated have, such as 0."
_ESTIMANDS = {
    "--ate": "The ATE is what 'causalq estimate' and 'causalq eid --data' give by default, so leave that flag out.",
    "--att": "For the ATT, add --among {treatment}=VALUE, with the value that the treated have, such as 1.",
    "--atu": _ATU,
    "--atc": _ATU,
    "--cate": "For the effect in each subgroup (CATE), add --given with the variable that defines them.",
    "--late": "For the LATE, run 'causalq iv' with a model that has the instrument, as in 'z -> x -> y; x <-> y'.",
    "--rmst": "For the restricted mean survival time (RMST), add --mean to a question about the time to an event.",
    "--evalue": "For the E-value, run 'causalq sensitivity', or write a report.",
    "--estimand": "The default is the ATE. For the ATT add --among {treatment}=VALUE, with the treated value.",
}
_ESTIMANDS |= {"--atet": _ESTIMANDS["--att"], "--e-value": _ESTIMANDS["--evalue"]}


def _treatment_in(arguments: list[str]) -> str:
    values = [value for flag, value in pairwise(arguments) if flag in ("--do", "--treatment")]
    return values[0] if len(values) == 1 and values[0].isidentifier() else "TREATMENT"


class Grouped(click.Command):
    def invoke(self, ctx: click.Context) -> None:
        """Put the command's files in place only once all is printed; or once the reader of that has had enough."""
        with outputs.together():
            try:
                super().invoke(ctx)
                sys.stdout.flush()
                return
            except BrokenPipeError as error:
                closed = error
        raise closed

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = {flag for parameter in self.params for flag in parameter.opts}
        typed = list(args)  # the parser empties the list
        try:
            if not ctx.resilient_parsing:
                self._refuse_repeats(ctx, args)
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if (ours := _OTHER_TOOLS.get(error.option_name)) in flags:
                raise click.UsageError(f"No such option {error.option_name}. Did you mean {ours}?", ctx) from None
            if advice := _ESTIMANDS.get(error.option_name.lower()):
                advice = advice.format(treatment=printable(_treatment_in(typed)))
                raise click.UsageError(f"No such option {error.option_name}. {advice}", ctx) from None
            raise
        except click.UsageError as error:
            if "extra argument" not in error.message or "--data" not in flags:
                raise
            hint = "Data go after --data, and a list of names has commas and no spaces."
            raise click.UsageError(f"{error.message}. {hint}", ctx) from None

    def _refuse_repeats(self, ctx: click.Context, args: list[str]) -> None:
        """Refuse two values for a flag that takes one, of which click would keep the last without a word."""
        single = [
            each for each in self.params if isinstance(each, click.Option) and not (each.multiple or each.is_flag)
        ]
        parser = self.make_parser(ctx)
        for option in single:
            parser.add_option(option, option.opts, option.name, action="append")
        given, _, _ = parser.parse_args(list(args))
        for option in single:
            values = given.get(str(option.name))
            if isinstance(values, list) and len(distinct := list(dict.fromkeys(values))) > 1:
                flag = max(option.opts, key=len)
                named = printable(listing(map(shown, distinct)))
                raise click.UsageError(f"{flag} takes one value, and was given {named}; keep one", ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the flags by group. A flag that no group names goes with the question."""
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
