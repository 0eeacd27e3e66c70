import subprocess
import sys
import threading

import numpy as np
import pytest

from sic_jax.codec import parallel


@pytest.mark.parametrize("threads", [1, 2, 16])
@pytest.mark.parametrize("size", [(1, 1), (1, 4096), (4096, 1), (63, 65), (12, 300)])
def test_blocks_cover_a_grid_once_and_start_at_multiples(size, threads, monkeypatch):
    monkeypatch.setattr(parallel, "threads", lambda: threads)
    covered = np.zeros(size, int)

    def work(rows, columns):
        assert rows.start % 6 == columns.start % 3 == 0
        assert covered[rows, columns].size
        covered[rows, columns] += 1

    parallel.over_blocks(work, *size, 1000, (6, 3))
    assert (covered == 1).all()


def test_an_error_on_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(parallel, "threads", lambda: 2)
    caller, both = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(*block):
        both.wait()
        if threading.current_thread() is not caller:
            raise ValueError("from the pool")

    with pytest.raises(ValueError, match="from the pool"):
        parallel.over_blocks(work, 2, 1, 1)


def test_a_thread_that_outlives_the_main_one_finishes_its_blocks():
    program = """
import threading
from sic_jax.codec import parallel
parallel.threads = lambda: 2
def late():
    threading.main_thread().join()
    parallel.over_blocks(lambda rows, columns: print(rows.start), 2, 1, 1)
threading.Thread(target=late).start()
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "0\n1\n"
