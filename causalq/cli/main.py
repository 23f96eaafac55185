"""The entry point: it turns every way of ending into a message and an exit status."""

from __future__ import annotations

import gc
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

import causalq
from causalq.cli import progress_bar
from causalq.cli.data_commands import constraints, fit, sample
from causalq.cli.eid import eid
from causalq.cli.file_commands import convert, draw
from causalq.cli.graph_commands import check, params, width
from causalq.cli.output import choose_encodings, print_error
from causalq.errors import CausalqError, LimitError

_INTERRUPTED, _PIPE_CLOSED, _BUG = 130, 141, 1


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with progress_bar.watching():
                return super().invoke(ctx)
        except BrokenPipeError:  # click would report it as a failure
            return _pipe_closed()


@click.group(
    cls=_Commands,
    commands=[eid, check, width, params, fit, sample, constraints, convert, draw],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(causalq.__version__, prog_name="causalq", message="%(prog)s %(version)s")
def cli() -> None:
    """Exact causal effects in discrete graphs with hidden confounders.

    \b
    Example:
      causalq eid models/wisconsin.yaml --do M --target Y

    Exit status: 0 done, 2 bad input, 3 not identifiable, 4 over a limit of size or memory.
    """


def _pipe_closed() -> int:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return _PIPE_CLOSED


def run(arguments: Sequence[str] | None = None) -> int:
    try:
        status = cli.main(arguments, prog_name="causalq", standalone_mode=False) or 0
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except CausalqError as error:
        print_error(str(error) if re.match(r".+?:\d+: ", str(error)) else f"error: {error}")
        return error.exit_status
    except MemoryError:
        print_error("error: the machine ran out of memory; ask for less, or free some")
        return LimitError.exit_status
    except (KeyboardInterrupt, click.Abort):
        print_error("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _pipe_closed()
    except OSError as error:
        print_error(f"error: {error}")
        return CausalqError.exit_status
    except Exception as error:
        if os.environ.get("CAUSALQ_DEBUG"):
            raise
        print_error(f"internal error: {error!r}. This is a bug in causalq; set CAUSALQ_DEBUG=1 to see where")
        return _BUG
    return int(status)


def main() -> NoReturn:
    # A large model is millions of small objects and almost no cycles, so frequent collection only costs time.
    gc.set_threshold(200_000, 50, 100)
    choose_encodings()
    status = run()
    gc.freeze()
    sys.exit(status)
