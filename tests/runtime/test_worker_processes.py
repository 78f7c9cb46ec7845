import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bigboro_jax.runtime import cache, pool
from bigboro_jax.runtime.pool import WorkerLost, worker_pool


def call(function, *arguments):
    with worker_pool(1) as workers:
        return workers.submit(function, *arguments).result()


@pytest.fixture
def fresh(monkeypatch):
    """A block with workers of its own. Those of other tests keep their compiled kernels."""

    @contextmanager
    def block():
        with monkeypatch.context() as patch:
            patch.setattr(pool, "_idle", {False: [], True: []})
            try:
                yield patch
            finally:
                pool.stop_idle_workers()

    return block


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(
    ("name", "words"), [("SIGTERM", r"SIGTERM\.$"), ("SIGKILL", "SIGKILL. If memory ran out")]
)
def test_a_dead_worker_is_reported_with_its_signal(fresh, name, words):
    with fresh() as patch, pytest.raises(WorkerLost, match=words):
        patch.setattr(pool, "ATTEMPTS", 1)
        call(signal.raise_signal, signal.Signals[name])


def test_a_worker_that_cannot_boot_keeps_its_own_exit_status(fresh, capfd):
    with fresh() as patch, pytest.raises(WorkerLost, match=r"3 times.*status was 1"):
        patch.setattr(pool, "_BOOT", "import no_such")
        call(int)
    assert "No module named 'no_such'" in capfd.readouterr().err


def test_a_refused_process_is_reported_with_its_cause(fresh):
    def refuse(*_, **__):
        raise OSError(errno.EAGAIN, "Resource temporarily unavailable")

    with fresh() as patch, pytest.raises(WorkerLost, match=r"temporarily unavailable.*fewer"):
        patch.setattr(subprocess, "Popen", refuse)
        call(int)


def test_tasks_do_not_come_through_standard_input():
    def look():
        return os.path.samestat(os.fstat(0), os.stat(os.devnull)) and sys.stdin.read()

    assert call(look) == ""


def test_on_windows_a_worker_gets_a_group_of_its_own(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    assert pool._own_group() == {"creationflags": 512}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_xla_has_one_thread_in_its_pool():
    def threads():
        from pathlib import Path

        import jax

        jax.devices()
        return [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]

    assert sum("XLAEigen" in name for name in call(threads)) == 1


def test_a_worker_compiles_loops_whole_and_ignores_debugging_settings(fresh):
    def compiled():
        import jax
        import numpy as np

        loop = jax.jit(lambda x: jax.lax.while_loop(lambda x: x[0] < 9, lambda x: 2 * x, x))
        assert np.isnan(loop(np.full(1000, np.nan))).all()
        return loop.lower(np.ones(1000)).compile().as_text(), str(jax.random.key(0).dtype)

    with fresh() as patch:
        common = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
        patch.setenv("XLA_FLAGS", f"--xla_backend_extra_options=xla_nothing {common}")
        patch.setenv("JAX_DEBUG_NANS", "1")
        patch.setenv("JAX_TRANSFER_GUARD", "disallow")
        patch.setenv("JAX_DEFAULT_PRNG_IMPL", "rbg")
        hlo, key = call(compiled)
    assert "xla_cpu_small_call" in hlo
    assert key == "key<fry>"


def test_with_no_home_folder_there_is_no_cache(monkeypatch, tmp_path):
    pwd = pytest.importorskip("pwd")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    cache.use_cache()
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ
    assert not list(tmp_path.iterdir())


def test_ctrl_c_while_the_workers_are_stopped_at_exit_prints_no_traceback():
    script = (
        "from bigboro_jax.runtime import pool\n"
        "class Interrupted:\n"
        "    def stop(self): raise KeyboardInterrupt\n"
        "pool._idle[False].append(Interrupted())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
