"""How runs are divided between accelerators and cores, on a pool that only pretends."""

import heapq
import itertools
import warnings
from concurrent.futures import Future
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape import chunks, rounds, schedule
from bigboro_jax.escape.chunks import ENDED, Chunk, Paused, Round, Shape
from bigboro_jax.escape.job import Batch, escape_job
from bigboro_jax.runtime.devices import STAND_IN, DeviceFailed, NoDevice
from bigboro_jax.runtime.pool import WorkerLost

JOB = escape_job(bb.construct(), bb.Forward(), "1e-3")
LANES, CORE_SPEED, COMPILING = 512, 1e6, 20


class Machine:
    """Four cores and a device, with a clock of their own. A run's state is its count of steps."""

    size = window = 4
    task_seconds = 0.25

    def __init__(self, monkeypatch, lengths, lane_speed, devices=1, trouble=lambda machine: None):
        self.lengths, self.lane_speed, self.devices = lengths, lane_speed, devices
        self.now, self.events, self.order, self.trouble = 0.0, [], itertools.count(), trouble
        self.rounds, self.steps = 0, {"cores": 0, "device": 0}
        monkeypatch.setenv(STAND_IN, str(LANES))
        clock = SimpleNamespace(monotonic=lambda: self.now, perf_counter=lambda: self.now)
        monkeypatch.setattr(rounds, "time", clock)
        line = SimpleNamespace(put=lambda future: None, get=self.next_done)
        monkeypatch.setattr(schedule, "queue", SimpleNamespace(SimpleQueue=lambda: line, Empty=()))

    def later(self, seconds, value):
        heapq.heappush(self.events, (self.now + seconds, next(self.order), done := Future(), value))
        return done

    def next_done(self, timeout):
        self.now, _, future, value = heapq.heappop(self.events)
        if not future.cancelled():
            (future.set_exception if isinstance(value, Exception) else future.set_result)(value)
        return future

    def device_workers(self):
        return min(1, self.devices)

    def submit(self, function, job, runs, paused=()):
        steps = self.lengths[runs].sum() - sum(int(paused[run].state) for run in paused)
        self.steps["cores"] += steps
        status = np.full(len(runs), "escaped")
        batch = Batch.of(self.lengths[runs], status, steps / CORE_SPEED, {"device": "cpu"})
        return self.later(batch.seconds + 1e-3, batch)

    def submit_to_device(self, function, stacks, seconds):
        self.rounds += 1
        if error := self.trouble(self):
            return self.later(seconds, error)
        made = [self.round(stack, seconds) for stack in stacks]
        return self.later(seconds + COMPILING * (self.rounds == 1), (self.devices, made))

    def round(self, stack, seconds):
        after, steps = [{} for _ in stack.chunks], 0
        for chunk, paused in zip(stack.chunks, after, strict=True):
            for run in chunk.runs:
                old = int(chunk.paused[run].state) if run in (chunk.paused or {}) else 0
                new = min(self.lengths[run], old + int(seconds * self.lane_speed))
                stage, steps = ENDED * (new == self.lengths[run]), steps + new - old
                paused[run] = Paused(b"%d" % new, stage, platform={"accelerator": "gpu"})
        self.steps["device"] += steps
        return Round(after, steps, seconds)

    def run(self, executor="auto", points=3):
        """Return when each run was reported, after checking that each was, exactly once."""
        job, reported = JOB.changed(executor=executor), np.full(len(self.lengths), np.nan)
        ends = np.linspace(0, len(self.lengths), points + 1).astype(int)
        work = [(job, range(*pair)) for pair in itertools.pairwise(ends)]
        for number, runs, batch in schedule.run_jobs(self, work):
            assert isinstance(runs, range)
            assert {runs[0], runs[-1]} <= set(work[number][1])
            assert (batch.times == self.lengths[runs]).all()
            assert np.isnan(reported[runs]).all()
            reported[runs] = self.now
        assert np.isfinite(reported).all()
        return reported


def lengths(count, seed=0, mean=2e5):
    return 1 + np.random.default_rng(seed).exponential(mean, count).astype(int)


@pytest.mark.parametrize("seed", range(4))
def test_auto_is_never_much_slower_than_the_cores_alone(monkeypatch, seed):
    random = np.random.default_rng(seed)
    runs = lengths(int(10 ** random.uniform(2, 3.5)), seed)
    runs[random.integers(len(runs))] *= 100
    alone = Machine(monkeypatch, runs, 0, devices=0).run().max()
    for lane_speed in 1e2, 3e3, 1e4, 1e5:
        machine = Machine(monkeypatch, runs, lane_speed, devices=1 + seed % 2)
        assert machine.run().max() < 1.25 * alone


def test_a_slow_device_is_only_timed_and_a_short_job_does_not_wake_it(monkeypatch):
    slow = Machine(monkeypatch, runs := lengths(2000), 0.9 * CORE_SPEED / LANES)
    slow.run()
    assert (slow.rounds, slow.steps["cores"]) == (1, runs.sum())
    short = Machine(monkeypatch, lengths(2000, mean=1e3), CORE_SPEED)
    short.run()
    assert short.rounds == 0


def test_a_fast_device_and_the_cores_work_at_once(monkeypatch):
    runs, cores = lengths(8000, mean=4e5), Machine.size * CORE_SPEED
    machine = Machine(monkeypatch, runs, 2 * cores / LANES)
    seconds = machine.run().max()
    assert machine.steps["cores"] > 0.9 * cores * seconds
    assert seconds < 0.5 * runs.sum() / cores
    # No step is made twice, but for those of the one trial.
    trial = rounds.SHORTEST_ROUND * 2 * cores
    assert 0 < sum(machine.steps.values()) - runs.sum() <= trial


def test_lanes_reports_and_refills_while_a_long_run_goes_on(monkeypatch):
    runs = lengths(3000)
    runs[0] = 10**8
    machine = Machine(monkeypatch, runs, 1e5)
    reported = machine.run("lanes")
    assert reported[1:].max() < 0.1 * reported[0]
    assert machine.steps == {"cores": 0, "device": runs.sum()}


@pytest.mark.parametrize("kind", [DeviceFailed, WorkerLost])
@pytest.mark.parametrize("at", [1, 3])
def test_a_failed_device_leaves_auto_to_the_cores_and_stops_lanes(monkeypatch, kind, at):
    def trouble(machine):
        return kind("RESOURCE_EXHAUSTED.") if machine.rounds == at else None

    machine = Machine(monkeypatch, lengths(3000), 1e4, trouble=trouble)
    with pytest.warns(bb.Notice, match="RESOURCE_EXHAUSTED. The cores go on"):
        machine.run()
    assert machine.rounds == at
    with pytest.raises(DeviceFailed, match=r"RESOURCE_EXHAUSTED.*`auto`"):
        Machine(monkeypatch, lengths(3000), 1e4, trouble=trouble).run("lanes")


@pytest.mark.parametrize("executor", ["auto", "lanes"])
def test_without_a_usable_device_the_cores_make_all_runs(monkeypatch, executor):
    machine = Machine(monkeypatch, runs := lengths(2000), 1e4, trouble=lambda _: NoDevice("None."))
    with pytest.warns(bb.Notice, match="None. All runs stay on the CPU"):
        machine.run(executor)
    assert machine.steps == {"cores": runs.sum(), "device": 0}


def test_the_cores_take_over_from_the_last_gpu_worker_until_another_comes(monkeypatch):
    machine = Machine(monkeypatch, lengths(3000), 1e4)
    machine.device_workers = lambda: int(not 40 < machine.now < 80)
    with warnings.catch_warnings(record=True, action="always") as notices:
        machine.trouble = lambda machine: begun.append(machine.now)
        begun = []
        machine.run()
    assert [str(notice.message) for notice in notices] == [
        "the last Dask worker with a GPU has left. The cores go on with its runs."
    ]
    assert {np.digitize(time, [41, 80]) for time in begun} == {0, 2}


def test_lanes_says_that_it_waits_for_a_gpu_worker(monkeypatch):
    machine = Machine(monkeypatch, lengths(1000), 1e4)
    machine.device_workers = lambda: int(not 40 < machine.now < 80)
    with pytest.warns(bb.Notice, match="GPU has left. The executor `lanes` waits") as notices:
        machine.run("lanes")
    assert (len(notices), machine.steps["cores"]) == (1, 0)


@pytest.mark.parametrize("seed", range(5))
def test_stacks_hold_each_run_once_and_keep_to_their_shape(seed):
    random, shape = np.random.default_rng(seed), Shape(chunks=4, runs=10)
    work = [
        Chunk(n, n % 6, range(*np.sort(random.choice(200, 2, replace=False)))) for n in range(9)
    ]
    found = [[] for _ in work]
    for stack in chunks.stacks_of(work, shape):
        assert len(stack.chunks) <= shape.chunks
        for number, job, runs, _ in stack.chunks:
            assert (job, len(runs) <= shape.runs) == (number % 6, True)
            found[number] += runs
    assert found == [list(chunk.runs) for chunk in work]


def test_the_parts_of_a_batch_add_up_to_it():
    times, status = lengths(50), np.array(["budget", "escaped"] * 25)
    whole = Batch.of(times, status, 2.0, {})
    whole = replace(whole, batched=int(times.sum()) - 7, unjammed=11, cpu_seconds=3.0)
    again = Batch.joined(parts := list(whole.split([1, 2, 3, 20, 49])))
    assert (again.batched, again.unjammed) == (whole.batched, 11)
    assert (again.cpu_seconds, sum(part.seconds for part in parts)) == pytest.approx((3, 2))
    assert (again.times == times).all()
