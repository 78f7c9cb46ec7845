import os

import pytest

from bigboro_jax.runtime import xla
from bigboro_jax.runtime.pool import worker_pool
from precise import Notice

EXTRA = "--xla_backend_extra_options"
OURS = "xla_cpu_small_while_loop_byte_threshold=1000000000000,xla_cpu_disable_loop_unrolling"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", f"{EXTRA}={OURS}"),
        ("--a=false threads=1", f"{EXTRA}={OURS} --a=false threads=1"),
        (f"--a {EXTRA}=x=1,y --b='c d'", f"{EXTRA}=x=1,y,{OURS} --a --b='c d'"),
        (f"{EXTRA}='x=a b' {EXTRA}=y", f'{EXTRA}="x=a b,y,{OURS}"'),
        (f"{EXTRA}=xla_cpu_small_while_loop_byte_threshold=5", f"{EXTRA}={OURS}"),
        (f"--a word {EXTRA}={OURS}", f"{EXTRA}={OURS} --a word {EXTRA}={OURS}"),
    ],
)
def test_our_options_come_first_and_the_users_stay(monkeypatch, before, after):
    monkeypatch.setenv("XLA_FLAGS", before)
    assert not xla.has_loop_options()
    for _ in range(2):
        xla.add_loop_options()
        assert os.environ["XLA_FLAGS"] == after
        assert xla.has_loop_options()


def test_a_file_of_flags_is_read(monkeypatch, tmp_path):
    (tmp_path / "flags").write_text("--a=1\n--b\n")
    monkeypatch.setenv("XLA_FLAGS", str(tmp_path / "flags"))
    xla.add_loop_options()
    assert os.environ["XLA_FLAGS"] == f"{EXTRA}={OURS} --a=1 --b"


@pytest.mark.parametrize(
    "flag",
    [
        "--xla_disable_hlo_passes=cse,small-while-loop-hoisting",
        "--xla_backend_optimization_level=0",
    ],
)
def test_a_flag_that_defeats_our_options_gets_a_notice(monkeypatch, flag):
    monkeypatch.setenv("XLA_FLAGS", flag)
    with pytest.warns(Notice, match=f"{flag}.*ten times"), worker_pool(1):
        xla.add_loop_options()
    assert not xla.has_loop_options()
