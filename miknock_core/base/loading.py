"""The garbage collector of miknock's own processes. Imports and compiling make many objects, and little garbage."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def collect_seldom() -> None:
    gc.set_threshold(250_000)  # past what a plain run makes, most of it as Numba loads its first kernel


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Their objects last as long as the process, so the collector need never look at them."""
    if "pandas" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
