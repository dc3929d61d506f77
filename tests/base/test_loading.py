import subprocess
import sys

CODE = """
import gc
from miknock_core.base.loading import loading_libraries
try:
    with loading_libraries():
        print(gc.isenabled())
        raise ImportError
except ImportError:
    print(gc.isenabled(), gc.get_freeze_count() > 0)
"""


def test_the_collector_works_again_after_loading_even_if_that_fails():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True).split() == ["False", "True", "True"]
