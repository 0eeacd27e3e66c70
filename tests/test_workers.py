import operator
import os
import signal
import warnings

import pytest

from sic_jax import SicError, SicWarning
from sic_jax.workers import Worker


def test_a_worker_passes_on_errors_and_warnings_outlives_sigterm_and_reports_its_death():
    worker = Worker(operator.call, "testing")
    first = worker(os.getpid)
    assert first != os.getpid()
    with pytest.raises(ZeroDivisionError):
        worker(divmod, 1, 0)
    with pytest.warns(SicWarning, match="note"):
        worker(warnings.warn, "note", SicWarning)
    assert worker(os.write, 1, b"noise\n") == 6
    os.kill(first, signal.SIGTERM)
    assert worker(os.getpid) == first
    with pytest.raises(SicError, match="a process for testing"):
        worker(os._exit, 1)
    assert worker(divmod, 7, 2) == (3, 1)
    worker.close()
    with pytest.raises(ValueError, match="closed"):
        worker(os.getpid)
