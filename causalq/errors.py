"""The exceptions form one family, and each has its exit status."""


class CausalqError(Exception):
    """The base of every error that causalq raises on purpose. `exit_status` is what the command line returns."""

    exit_status: int = 2


class InputError(CausalqError, ValueError):
    """A file, a query or an argument is wrong. The message names the place, the fault and the remedy."""

    exit_status = 2


class LimitError(CausalqError):
    """The work is over a limit of size or memory."""

    exit_status = 4
