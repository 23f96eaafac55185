"""The entry point turns every way of ending into a message and an exit status."""

import errno
import gc
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import click

import causalq
from causalq.cli import address_space, output
from causalq.errors import CausalqError, LimitError
from causalq.results.keywords import keeping_flags

_BUG = 1
_INTERRUPTED = 130  # what a shell reports for SIGINT
_PIPE_CLOSED = 141  # and for SIGPIPE

# A large model is millions of small objects and almost no cycles, so frequent collection only costs time.
_COLLECT_EVERY = (200_000, 50, 100)  # new objects, young collections, middle collections

# Each command with its module, in the order of the help. Only the one that is run is loaded.
_COMMANDS = ["estimate", "report", "eid", "check", "bounds", "iv", "mediate", "sensitivity", "fit", "constraints"]
_COMMANDS += ["draw", "convert", "sample", "params", "width"]


def _command(name: str) -> click.Command:
    module = name if name in ("eid", "estimate") else "commands"
    command: click.Command = getattr(import_module(f"causalq.cli.{module}"), name)
    return command


def all_commands() -> dict[str, click.Command]:
    return {name: _command(name) for name in _COMMANDS}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            return _command(cmd_name)
        self.commands = all_commands()  # from which click suggests a near name
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with output.watching(), keeping_flags():
                return super().invoke(ctx)
        except BrokenPipeError:  # click would report it as a failure
            return _pipe_closed()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(causalq.__version__, prog_name="causalq", message="%(prog)s %(version)s")
def cli() -> None:
    """Causal effects in graphs with hidden confounders: the number, or a proof that there is none.

    \b
    Examples:
      causalq estimate --data models/nhefs.csv --treatment qsmk \\
          --outcome wt82_71 --adjust 'sex,age,smoke*'
      causalq eid models/wisconsin.yaml --do M --target Y
      causalq report models/nhefs.yaml --data models/nhefs.csv -o report.html

    Exit status: 0 done, 2 bad input, 3 not identifiable, 4 over a limit of size or memory.
    """


def _pipe_closed() -> int:
    output.give_up(sys.stdout)
    return _PIPE_CLOSED


def _failed(message: str, status: int) -> int:
    """Say why the command failed, as far as standard error can still be written, and return the status."""
    try:
        output.print_error(message)
    except OSError:
        output.give_up(sys.stderr)
    return status


def _system_error(error: OSError) -> int:
    if error.filename is None and error.errno in (errno.EBADF, errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        output.give_up(sys.stdout)
        reason = "standard output is closed" if error.errno == errno.EBADF else error.strerror
        return _failed(f"error: the output cannot be written: {reason}", CausalqError.exit_status)
    return _failed(f"error: {error}", CausalqError.exit_status)


def _unexpected(error: BaseException) -> int:
    """Under a low limit on the address space, libraries fail in ways of their own as they load or start threads."""
    if os.environ.get("CAUSALQ_DEBUG") and not isinstance(error, MemoryError):
        raise error
    if (refusal := address_space.refusal_below(address_space.FOR_ALL)) is not None:
        return _failed(f"error: {refusal}", refusal.exit_status)
    if isinstance(error, MemoryError):
        return _failed("error: the machine ran out of memory; ask for less, or free some", LimitError.exit_status)
    return _failed(f"internal error: {error!r}. This is a bug in causalq; set CAUSALQ_DEBUG=1 to see where", _BUG)


def run(arguments: Sequence[str] | None = None) -> int:
    output.lost_notes.clear()
    try:
        address_space.require(address_space.FOR_NUMPY)
        status = cli.main(arguments, prog_name="causalq", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        try:
            error.show()
        except OSError:
            output.give_up(sys.stderr)
        return error.exit_code
    except CausalqError as error:
        starts_with_place = re.match(r".+?:\d+: ", str(error))
        return _failed(str(error) if starts_with_place else f"error: {error}", error.exit_status)
    except KeyboardInterrupt, click.Abort:
        return _failed("interrupted", _INTERRUPTED)
    except BrokenPipeError:
        return _pipe_closed()
    except OSError as error:
        return _unexpected(MemoryError()) if error.errno == errno.ENOMEM else _system_error(error)
    except SystemExit:
        raise
    except BaseException as error:  # a panic of polars is no Exception
        return _unexpected(error)
    if status:
        return int(status)
    return CausalqError.exit_status if output.lost_notes else 0


def main() -> NoReturn:
    gc.set_threshold(*_COLLECT_EVERY)
    output.replace_closed_streams()
    output.choose_encodings()
    address_space.spare_threads()
    status = run()
    gc.freeze()
    sys.exit(status)
