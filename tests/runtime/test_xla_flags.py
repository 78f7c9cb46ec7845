import os

import pytest

from bigboro_jax.runtime import xla


@pytest.mark.parametrize("before", ["", "--a=false threads=1", f"--a word {xla.LOOP_OPTIONS}"])
def test_our_options_come_first_and_the_users_stay(monkeypatch, before):
    monkeypatch.setenv("XLA_FLAGS", before)
    assert not xla.has_loop_options()
    for _ in range(2):
        xla.add_loop_options()
        assert os.environ["XLA_FLAGS"].split() == [xla.LOOP_OPTIONS, *before.split()]
        assert xla.has_loop_options()
