"""From a job to the arguments of its kernels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import assembly, escape
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space
from bigboro_jax.kernels.tight import Course
from bigboro_jax.kernels.tight_layout import Layout
from bigboro_jax.system import tight_table
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tight_table import TightTable


def setting(job: EscapeJob, listed: bool = True) -> tuple[Model, escape.Goal, Space]:
    system = job.start
    assert isinstance(system, System)
    model, space = assembly.assemble(
        system,
        job.algorithm,
        sampling=job.sampling_time if algorithms.is_event_chain(job.algorithm) else len(system.xy),
        listed=listed and assembly.suits_lists(system, job.algorithm, job.distance),
        sight=job.distance,
        rattle=job.rattle,
    )
    goal = escape.Goal(
        gap=assembly.double(job.distance**2 - 4 * system.radius**2),
        budget=assembly.whole(job.max_steps),
        watch_from=assembly.whole(escape.watch_from(job.max_steps)),
        patience=assembly.whole(min(10 * job.max_steps + 10**6, 2**62)),
    )
    return model, goal, space


def table_of(job: EscapeJob) -> TightTable:
    assert isinstance(job.start, System)
    return tight_table.tight_table(job.start, job.distance)


def course_of(jobs: Sequence[EscapeJob], on_cpu: bool) -> Course:
    """With one lane for each job. They must share a kernel."""
    tables = [table_of(job) for job in jobs]
    disk, separation, gap = (
        np.concatenate([getattr(table, name) for table in tables])
        for name in ("disk", "separation", "gap")
    )
    x, y, rows = separation[..., 0], separation[..., 1], len(tables[0].disk)
    on_host: Any = Layout
    layout = on_host(
        candidates=disk,
        rows=np.hstack([x, y, gap]),
        pairs=separation.reshape(-1, 2),
        first=None if on_cpu else rows * np.arange(len(jobs), dtype=np.uint32),
        disks=rows // tight_table.OCTANTS,
        on_cpu=on_cpu,
    )
    numbers = []
    for job, own in zip(jobs, tables, strict=True):
        model, goal, _ = setting(job)
        numbers.append((replace(model, frame=model.frame.bare()), goal, own.reach))
    model, goal, reach = jax.tree.map(lambda *each: np.array(each), *numbers)
    return Course(
        model=model,
        goal=goal,
        reach=reach,
        layout=layout,
        zero=assembly.double(0),
        chains_end=getattr(jobs[0].algorithm, "chain_time", None) is not None,
    )
