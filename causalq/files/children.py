"""Run Python code in a process of its own, for a C library that could crash this one or block an interrupt."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

# The default action of Ctrl-C ends a child at once on Windows, where the parent hears nothing until then.
_START = "import signal, sys\nsignal.signal(signal.SIGINT, signal.SIG_DFL)\n"


@contextmanager
def child(
    program: str, *arguments: str, errors: int | IO[bytes] = subprocess.PIPE
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a process that runs `program`, with `sys` imported and our packages in reach; kill it after the block."""
    command = [sys.executable, "-P", "-c", _START + program, *arguments]
    folders = (os.path.abspath(entry) for entry in sys.path if isinstance(entry, str))  # import skips the others too
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=errors, env=environment, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()
            process.wait()
