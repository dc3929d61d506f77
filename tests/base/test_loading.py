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


def test_what_is_put_off_while_loading_still_works():
    code = """
import sys
from miknock_core.base.loading import loading_libraries
with loading_libraries():
    import numpy
print("numpy.f2py.f2py2e" in sys.modules, callable(numpy.f2py.get_include), "numpy.f2py.f2py2e" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True", "True"]
