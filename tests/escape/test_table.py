import tracemalloc

import numpy as np

from bigboro_jax.escape.table import write_csv


def test_rows_are_written_as_a_stream(tmp_path):
    def peak(runs):
        part = {"algorithm": "forward", "run": np.arange(runs), "time": 1000 + np.arange(runs)}
        tracemalloc.start()
        try:
            write_csv(tmp_path / "a.csv", [part], "fast")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few, many = peak(10_000), peak(30_000)
    assert many - few < 8 * 20_000  # One list of all rows would take this much.
    rows = np.loadtxt(tmp_path / "a.csv", int, delimiter=",", skiprows=1, usecols=(3, 5))
    assert np.array_equal(rows, np.arange(30_000)[:, None] + [0, 1000])
