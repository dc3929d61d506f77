"""The command line. Each command imports its libraries when it runs, so that --help answers at once."""

import gc
import os
import sys
from typing import NoReturn

from miknock_core.base.errors import MiknockError
from miknock_core.base.loading import collect_seldom
from miknock_core.base.ulimit import heed_ulimits
from miknock_core.runs import ONE_BLAS_THREAD


def main() -> NoReturn:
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
    status = invoke(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
