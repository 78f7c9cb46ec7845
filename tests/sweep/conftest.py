import shutil

import pytest
from standard_sweep import SPEC

from bigboro_jax.sweep import runner
from bigboro_jax.sweep.runner import run_sweep


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """An uninterrupted sweep, with its file beside it."""
    base = tmp_path_factory.mktemp("sweep")
    (base / "s.toml").write_text(SPEC)
    return run_sweep(base / "s.toml", base / "whole", workers=1)


@pytest.fixture
def copy(whole, tmp_path):
    (tmp_path / "s.toml").write_text(SPEC)
    return shutil.copytree(whole.folder, tmp_path / "out")


@pytest.fixture
def computed(monkeypatch):
    """The (job, run) pairs that sweeps in this process ask for."""
    asked, run_orders = [], runner.run_orders

    def spy(pool, orders, idle):
        for order in orders:
            job = order.make()
            asked.extend((job, run) for run in order.runs)
        return run_orders(pool, orders, idle)

    monkeypatch.setattr(runner, "run_orders", spy)
    return asked
