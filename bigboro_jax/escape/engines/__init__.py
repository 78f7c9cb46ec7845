"""The engines, for worker processes. Each has `run` for a batch, and `stills` for a film."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bigboro_jax.escape.job import Batch, EscapeJob


def engine_of(job: EscapeJob) -> Any:
    """Import the module of the job's engine, which may start JAX."""
    return import_module(f"{__name__}.{job.settings.engine.replace('-', '_')}")


def run_batch(job: EscapeJob, runs: Sequence[int]) -> Batch:
    return engine_of(job).run(job, runs)
