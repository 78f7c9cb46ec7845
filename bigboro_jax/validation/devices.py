"""Check each accelerator against a core, and time both, on the standard packing."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import MISSING, fields
from decimal import Decimal
from typing import Any, NamedTuple

from bigboro_jax import algorithms
from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.job import EscapeJob, escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.runtime.devices import DeviceFailed, NoDevice
from bigboro_jax.runtime.pool import Pool, WorkerLost, first_done
from bigboro_jax.validation.device_findings import DeviceFindings
from precise import Notice, Packing, construct

EPSILONS = "1e-2", "1e-30", "1e-300"  # Runs escape at the first, and stay caged at the others.
BUDGET = 2**14
TIMED_LENGTH = 0.01  # δ or the chain time, which is near its optimum at ε = 1e-6


class Survey(NamedTuple):
    devices: list[DeviceFindings]
    core: dict[str, float]  # steps a second, by algorithm


def built_in() -> list[Algorithm]:
    """Make each built-in algorithm, with a value for the parameter that has no default."""

    def needed(kind: type[Algorithm]) -> dict[str, float]:
        return {f.name: TIMED_LENGTH for f in fields(kind) if f.init and f.default is MISSING}

    return [algorithms.named(name, **needed(kind)) for name, kind in algorithms.BUILT_IN.items()]


def _job(packing: Packing, algorithm: Algorithm, epsilon: str, **settings: Any) -> EscapeJob:
    with warnings.catch_warnings(action="ignore", category=Notice):  # Advice on our own choices.
        return escape_job(packing, algorithm, epsilon, EscapeSettings(**settings))


def _checked(packing: Packing, algorithm: Algorithm) -> list[EscapeJob]:
    """A length is scaled with ε, or no Metropolis trial would be accepted."""

    def scaled(epsilon: str) -> Algorithm:
        tuned = algorithm.tuned
        return algorithm.changed(**{tuned: float(4 * Decimal(epsilon))}) if tuned else algorithm

    return [_job(packing, scaled(epsilon), epsilon, max_steps=BUDGET) for epsilon in EPSILONS]


def _in_worker(name: str, *arguments: Any) -> Any:
    from bigboro_jax.validation.worker import device_probes

    return getattr(device_probes, name)(*arguments)


def _result(future: Future[Any]) -> Any:
    return first_done([future]).result()


def _opened(pool: Pool) -> list[DeviceFindings]:
    try:
        names = _result(pool.submit_to_device(_in_worker, "names")) if pool.device_workers() else []
    except (NoDevice, WorkerLost) as error:
        warnings.warn(str(error), Notice, stacklevel=2)
        return []
    return list(map(DeviceFindings, names))


def survey(
    pool: Pool, chosen: Sequence[Algorithm], progress: Callable[[int, int], None] = lambda *_: None
) -> Survey:
    packing, devices = construct(), _opened(pool)
    timed = {a.name: _job(packing, a, "1e-6" if a.tuned else "1e-30") for a in chosen}
    able = {a.name: a for a in chosen if a.side_by_side and devices}
    if able:  # The cores do their part meanwhile.
        pool.submit_to_device(_in_worker, "compile_all", [timed[name] for name in able])
    speeds = {name: pool.submit(_in_worker, "core_speed", job) for name, job in timed.items()}
    asked = {n: pool.submit(_in_worker, "probes", _checked(packing, a)) for n, a in able.items()}
    total = len(speeds) + 2 * len(able)
    for done, future in enumerate([*speeds.values(), *asked.values()], 1):
        _result(future)
        progress(done, total)
    for done, name in enumerate(able, total - len(able) + 1):
        probes = asked[name].result()
        chunks = [probe.chunk for probe in probes]
        try:
            answers = _result(pool.submit_to_device(_in_worker, "measure", chunks, timed[name]))
        except (NoDevice, WorkerLost) as error:  # The process has crashed.
            answers = [DeviceFailed(str(error))] * len(devices)
        for found, answer in zip(devices, answers, strict=True):
            if isinstance(answer, DeviceFailed):
                found.faults.append(f"for {name}, {answer}")
                continue
            found.speeds[name] = answer.speed
            for probe, ends in zip(probes, answer.ends, strict=True):
                found.judge(probe, ends)
        progress(done, total)
    return Survey(devices, {name: future.result() for name, future in speeds.items()})
