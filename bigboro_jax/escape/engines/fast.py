"""Escape runs on the fast engine, on a worker's CPU core.

Traces and films drive the same compiled kernels as the runs, since another compilation could round
differently and so make another run.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.engines import widths
from bigboro_jax.escape.engines.loneliest import loneliest
from bigboro_jax.escape.engines.stills import Still, output_steps, still_of
from bigboro_jax.escape.job import RING_EVENTS, Batch, EscapeJob
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.dynamics.base import WINDOW
from bigboro_jax.kernels.physics.criterion import excursions
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.physics.view import Scene, View, scene_of, shapes_of
from bigboro_jax.kernels.problem import Kernel, Problem
from bigboro_jax.kernels.pytrees import T
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import streams
from bigboro_jax.runtime import compiled
from bigboro_jax.runtime.timing import clocks
from bigboro_jax.system import tables

UNJAMMED = 0.03  # radii: the root-mean-square displacement from which a run counts as unjammed
_WORDS = {Status.ESCAPED: "escaped", Status.GRIDLOCKED: "gridlocked"}
_NARROW = (
    "a test did not confirm that the kernel for {} runs side by side rounds like the one for a "
    "single run, so runs are made one by one. Their times are right, but come at half the speed."
)


def problem_for(job: EscapeJob, place: places.Place = places.WORKER) -> Problem:
    settings = job.settings
    return places.problem_of(
        job.system,
        job.algorithm,
        place,
        batched=job.batched,
        budget=settings.max_steps,
        sampling_time=settings.sampling_time,
        distance=job.distance,
        rattle=float(job.rattle),
        moved=settings.moved,
        until=settings.until,
    )


def keys_of(job: EscapeJob, runs: Sequence[int], size: int) -> tuple[np.ndarray, ...]:
    """Make the arguments of `batches.start` for a batch of this size."""
    numbers = np.resize(np.asarray(runs, np.uint64), size)
    keys = (streams.keys(job.settings.seed, n) for n in (numbers, numbers - numbers % tables.GROUP))
    return *keys, np.arange(size) < len(runs)


def rows(runs: T, index: Any) -> T:
    """Copy some of the runs, or of a part of their state, to the host."""
    return jax.tree.map(lambda part: np.asarray(part)[index], runs)


def _words(job: EscapeJob, problem: Problem, runs: State) -> np.ndarray:
    if (runs.status == Status.BROKEN).any():
        raise job.algorithm.fault(problem.model.dynamics.cause(runs))
    return np.array([_WORDS.get(code, "budget") for code in runs.status.tolist()], "U10")


def _escaped_disks(job: EscapeJob, u: Vec) -> np.ndarray:
    if job.settings.moved:
        return excursions(u).argmax(axis=-1)  # type: ignore[return-value]
    return loneliest(job.system, u)[0]


def _next_active(problem: Problem, ended: State, chosen: list[int]) -> np.ndarray:
    """List the active disks of the next RING_EVENTS events, for each of the chosen runs.

    Each event has a copy of the run that stops there, so that one call finds many of them.
    """
    size, count, active = len(ended.steps), len(chosen) * RING_EVENTS, []
    for first in range(0, count, size):
        copy: Any = first + np.arange(size)
        run, steps = divmod(copy, RING_EVENTS)
        status: Any = np.where(run < len(chosen), Status.RUNNING.value, Status.STALLED.value)
        copies = rows(ended, np.take(chosen, run, mode="clip"))
        copies = replace(copies, steps=steps, caged=np.zeros(size, bool), status=status)
        active.append(batches.advance(problem, copies, RING_EVENTS).chain.active)
    return np.concatenate(active)[:count].reshape(-1, RING_EVENTS)


def batch_of(job: EscapeJob, problem: Problem, ended: State, count: int) -> Batch:
    """Report how the first `count` runs ended."""
    runs: Any = rows(ended, slice(count))
    batch = Batch.of(runs.steps, _words(job, problem, runs), 0.0, {"jax": jax.__version__})
    batch.clock[:] = runs.clock
    if (escaped := runs.status == Status.ESCAPED).any():
        batch.disks[escaped] = _escaped_disks(job, rows(runs.space.u, escaped))
    if stuck := np.flatnonzero(runs.status == Status.GRIDLOCKED).tolist():
        for row, active in zip(stuck, _next_active(problem, ended, stuck).tolist(), strict=True):
            batch.note_ring(row, active)
    made = int(runs.batched.sum())
    platform = batch.platform | {"device": "cpu", "executor": "lanes" if made else "loop"}
    if job.batched and not made:
        platform["requested"] = "lanes"
    spent = excursions(rows(runs.space.u, runs.status == Status.BUDGET))
    unjammed = int((spent.mean(axis=-1) > UNJAMMED**2).sum())
    return replace(batch, batched=made, unjammed=unjammed, platform=platform)


class Engine:
    """A job's problem, with the kernels that pay. `compiling` counts the seconds spent on that."""

    def __init__(self, job: EscapeJob) -> None:
        self.job, self._whole, self.compiling = job, problem_for(job), np.zeros(2)
        compiled.make_room(self._whole)
        self.size = max(tables.LOCKSTEP_WIDTH, min(tables.GROUP, 2**21 // self._whole.disks))
        self.width = max(kernel.width for kernel in self._whole.kernels)
        # The wide kernel comes in only once `widen` has tested it.
        narrow = [kernel for kernel in self._whole.kernels if kernel != places.WIDE]
        self.problem, self._compiled = self._whole.only(*narrow), set[Kernel]()
        self._may_widen = places.WIDE in self._whole.kernels and job.algorithm.batches_pay
        self._runs = 0
        self.notices: tuple[str, ...] = ()
        self.start([0])  # compiles

    def start(self, runs: Sequence[int]) -> State:
        return batches.start(self.problem.model, *keys_of(self.job, runs, self.size))

    def widen(self, runs: int) -> None:
        """Step event chains in vectors, once the job has brought enough runs to fill one."""
        self._runs += runs  # A smaller job is over before the wide kernel is loaded.
        pays = self._runs >= self.width and runs >= places.WIDE.fewest
        if self._may_widen and pays and places.WIDE.serves(self._whole.only(places.WIDE)):
            self._may_widen = False
            if widths.agree(self._whole, self.start(range(self.width))):
                self.problem = self._whole
            else:
                self.notices = (_NARROW.format(self.width),)

    def call(self, stage: Problem, runs: State) -> State:
        if (kernel := stage.kernels[0]) not in self._compiled:
            began, idle = clocks(), np.full(self.size, Status.STALLED.value)
            jax.block_until_ready(batches.run_stage(stage, replace(runs, status=idle)))  # type: ignore[arg-type]
            self._compiled.add(kernel)
            self.compiling += clocks() - began
        return batches.run_stage(stage, runs)

    def parts(self, count: int) -> list[slice]:
        """Cut the runs into equal parts, each of which fits in one batch of the kernels."""
        ends = np.linspace(0, count, -(-count // self.size) + 1).astype(int).tolist()
        return list(map(slice, ends, ends[1:]))

    def batch(self, runs: Sequence[int], finish: Callable[[Sequence[int], State], State]) -> Batch:
        """Start these runs part by part, let `finish` take each part to its end, and report."""
        began, parts = clocks() - self.compiling, []
        for some in (runs[part] for part in self.parts(len(runs))):
            ended = finish(some, self.start(some))
            parts.append(batch_of(self.job, self.problem, ended, len(some)))
        batch = Batch.joined(parts).timed(clocks() - self.compiling - began)
        return replace(batch, lanes=self.width, notices=self.notices)

    def records(self, runs: Sequence[int], outputs: Sequence[int]) -> Iterator[State]:
        """Yield the runs at each of these steps until all have ended. The last is the budget.

        A pause changes how later sums round, and chaos soon makes that another run. So the runs
        themselves pause only where that is harmless, and copies go on to the output step.
        """
        problem, paused = self.problem, self.start(runs)
        every, watch_from = WINDOW if self.job.algorithm.timed else 1, int(problem.watch_from)
        unwatched = paused
        for output in outputs[:-1]:
            paused = batches.advance(problem, paused, output // every * every)
            unwatched = paused if output <= watch_from or not watch_from else unwatched
            yield (seen := rows(batches.advance(problem, paused, output), slice(len(runs))))
            if not (seen.status == Status.BUDGET).any():
                return
        yield rows(batches.finish(problem, unwatched), slice(len(runs)))


def prepared(job: EscapeJob, runs: int) -> Engine:
    ready: dict[str, Engine] = compiled.engines
    if job.token not in ready:
        if len(ready) > 3:
            del ready[next(iter(ready))]
        ready[job.token] = Engine(job)
    ready[job.token].widen(runs)
    return ready[job.token]


def run(job: EscapeJob, runs: Sequence[int]) -> Batch:
    engine = prepared(job, len(runs))
    return engine.batch(runs, lambda _, fresh: batches.finish(engine.problem, fresh, engine.call))


@jax.jit(static_argnums=0)
def _observed(observe: Callable[[View], Any], scene: Scene, u: Vec) -> Any:
    return jax.vmap(lambda u: observe(scene.view(u)))(u)


def trace(
    job: EscapeJob, runs: Sequence[int], bins: int, observe: Callable[[View], Any] | None
) -> dict[str, Any]:
    """Make the runs, and return the fields of their `Traces`."""
    budget, engine, scene = job.settings.max_steps, prepared(job, len(runs)), scene_of(job.system)
    outputs = range(budget // bins, budget + 1, budget // bins)

    def blank(leaf: Any) -> np.ndarray:
        return np.full((len(runs), bins, *leaf.shape), np.nan, np.result_type(leaf.dtype, float))

    found: dict[str, Any] = {name: blank(np.float64()) for name in ("steps", "gap", "clock")}
    found["observed"] = observe and jax.tree.map(blank, shapes_of("observe", observe, scene))
    times, status = np.zeros(len(runs), np.int64), np.full(len(runs), "budget", "U10")
    for part in engine.parts(len(runs)):
        going = np.ones(len(runs[part]), bool)
        for output, seen in enumerate(engine.records(runs[part], outputs)):
            at, u = part.start + np.flatnonzero(going), seen.space.u
            times[at], status[at] = seen.steps[going], _words(job, engine.problem, seen)[going]
            record = {"steps": seen.steps, "gap": loneliest(job.system, u)[1], "clock": seen.clock}
            record["observed"] = observe and _observed(observe, scene, u)
            for whole, new in zip(*map(jax.tree.leaves, (found, record)), strict=True):
                whole[at, output] = np.asarray(new)[going]
            going &= np.asarray(seen.status) == Status.BUDGET
    return found | {"times": times, "status": status}


def stills(job: EscapeJob, run: int, end: int, frames: int) -> list[Still]:
    engine = prepared(job, 1)
    later = engine.records([run], [*output_steps(end, frames), job.settings.max_steps])
    states: list[Any] = [rows(engine.start([run]), slice(1)), *later]
    active = (s.chain.active[0] if job.algorithm.timed else -1 for s in states)
    return [
        still_of(job.system, s.space.u, s.steps[0], s.clock[0], disk)
        for s, disk in zip(states, active, strict=True)
    ]
