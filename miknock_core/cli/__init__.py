"""The command line. Each command imports its libraries when it runs, so that --help answers at once."""

import atexit
import os
import sys
from contextlib import suppress
from typing import NoReturn

from miknock_core.base.errors import MiknockError
from miknock_core.base.loading import collect_seldom
from miknock_core.base.ulimit import heed_ulimits
from miknock_core.runs import ONE_BLAS_THREAD


def main() -> NoReturn:
    status: list[int] = []
    atexit.register(_leave, status)  # the first to be registered runs last
    try:
        heed_ulimits()  # before any thread starts, since each reserves memory
    except MiknockError as error:
        sys.exit(f"Error: {error}")
    os.environ.update(ONE_BLAS_THREAD)
    collect_seldom()

    from miknock_core.cli.commands import invoke
    from miknock_core.cli.console import end_soon_after_interrupt, use_safe_encoding

    use_safe_encoding()
    end_soon_after_interrupt()
    status.append(invoke(sys.argv[1:]))
    sys.exit(status[0])


def _leave(status: list[int]) -> None:
    """Threads have ended and libraries have tidied up. Python would now only free their objects, one by one."""
    if status:
        with suppress(OSError, ValueError, AttributeError):  # a stream is broken or absent: Python deals with that
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])
