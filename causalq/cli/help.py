"""Every command shows its flags in groups, hints at the usual slips, and writes its files together."""

import sys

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
    "Further questions": ("among", "policies", "cases"),
    "Several rows for each unit": ("id", "time"),
    "Variables": ("latent", "cuts", "regressions"),
    "Study design and intervals": (
        "learner",
        "hidden_states",
        "weights",
        "cluster",
        "strata",
        "missing",
        "level",
        "bootstrap",
        "seed",
    ),
    "Tuning": ("order", "max_memory"),
}

_OTHER_TOOLS = {"--exposure": "--do", "--filter": "--where", "--subset": "--where", "--evidence": "--given"}
_OTHER_TOOLS |= dict.fromkeys(("--covariates", "--confounders", "--controls"), "--adjust")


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
        try:
            if not ctx.resilient_parsing:
                self._refuse_repeats(ctx, args)
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            if (ours := _OTHER_TOOLS.get(error.option_name)) in flags:
                raise click.UsageError(f"No such option {error.option_name}. Did you mean {ours}?", ctx) from None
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
