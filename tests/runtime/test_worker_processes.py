import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from bigboro_jax.runtime import cache, deaths, pool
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


def test_a_dead_worker_is_reported_with_its_signal_and_last_output(fresh, capfd):
    def die():
        print("the library gave up", file=sys.stderr)
        os.kill(os.getpid(), signal.SIGTERM)

    with fresh() as patch, pytest.raises(WorkerLost) as caught:
        patch.setattr(pool, "ATTEMPTS", 1)
        call(die)
    assert str(caught.value).endswith(
        'SIGTERM. The last lines that it printed were "the library gave up".'
    )
    assert "the library gave up" in capfd.readouterr().err


def test_a_worker_that_cannot_boot_keeps_its_own_exit_status(fresh):
    with fresh() as patch, pytest.raises(WorkerLost, match=r"3 times.*status was 1.*'no_such'"):
        patch.setattr(pool, "_BOOT", "import no_such")
        call(int)


@pytest.mark.parametrize(
    ("status", "words", "told"),
    [
        (-9, "", "SIGKILL. If memory ran out"),
        (-6, "what(): std::bad_alloc", "If memory ran out"),
        (-6, "Thread creation via pthread_create() failed.", "ulimit -u"),
        (-11, "", "SIGSEGV"),
        (0xC0000005, "", "0xc0000005"),
        (None, "", "could not be read"),
    ],
)
def test_memory_is_blamed_only_on_its_signs(status, words, told):
    text = deaths.cause(status, words)
    assert told in text
    assert ("memory" in text) == ("memory" in told)


def test_a_refused_process_names_the_limits(fresh):
    def refuse(*_, **__):
        raise OSError(errno.EAGAIN, "Resource temporarily unavailable")

    with fresh() as patch, pytest.raises(WorkerLost, match=r"temporarily unavailable.*ulimit -u"):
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
    assert not os.environ
    assert not list(tmp_path.iterdir())


def test_a_torn_cache_entry_is_replaced_in_silence(fresh, tmp_path, capfd):
    def hits():
        import jax
        import numpy as np

        events = []
        jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
        jax.clear_caches()
        for size in (2, 3):
            jax.jit(lambda x: x + 1)(np.ones(size))
        return sum(name.endswith("cache_hits") for name in events)

    with fresh() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        assert call(hits) == 0
        for torn in sorted(tmp_path.glob("*-cache")):
            for kept in (100, 0):
                os.truncate(torn, kept)
                assert [call(hits), call(hits)] == [1, 2]
    assert "compilation cache" not in capfd.readouterr().err


def test_ctrl_c_while_the_workers_are_stopped_at_exit_prints_no_traceback():
    script = (
        "from bigboro_jax.runtime import pool\n"
        "class Interrupted:\n"
        "    def stop(self): raise KeyboardInterrupt\n"
        "pool._idle[False].append(Interrupted())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
