"""Run a comparison: a sweep that chooses its own ε and runs, packing by packing."""

import glob
import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bigboro_jax.algorithms import BUILT_IN, Algorithm
from bigboro_jax.analysis.leaderboard import Comparison, leaderboard, untuned
from bigboro_jax.numbers import parse
from bigboro_jax.sweep.descent import LADDER, RUNS, Descent, first_entry
from bigboro_jax.sweep.frozen import NAMES
from bigboro_jax.sweep.origins import Origin
from bigboro_jax.sweep.parameters import OPTIMAL
from bigboro_jax.sweep.points import Entry, Point
from bigboro_jax.sweep.results import PointResult, SweepResult
from bigboro_jax.sweep.runner import Runner, plan_sweep, running
from bigboro_jax.sweep.spec import Spec, example, read_spec
from bigboro_jax.sweep.tables import inside
from bigboro_jax.sweep.text import printable
from bigboro_jax.validation.balance import check_balance
from precise import InputError, Notice, Packing

BASELINE = "forward"  # It needs no tuning, and reaches a small ε on every packing that opens.
Listener = Callable[[str, float], None]


def _listed(name: str, given: Any) -> list[Any]:
    single = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    if not (items := [given] if single else list(given)):
        raise InputError(f"{name} is empty. Give at least one, or leave it out.")
    return items


def _series(given: Any) -> dict[str, Any]:
    algorithm = example(given)
    tuned = {algorithm.tuned: OPTIMAL} if algorithm.tuned else {}
    return {"algorithm": algorithm, "epsilon": LADDER[0], "runs": 1, **tuned}


def _packing(given: Any) -> Any:
    if isinstance(given, str) and parse.folded(given) in NAMES:
        return {"name": given}
    if isinstance(given, Packing):
        return given
    if isinstance(given, str | os.PathLike):
        if not (
            os.path.exists(given) or Path(given).suffix or glob.escape(str(given)) != str(given)
        ):
            raise InputError(f"{given} is no file, and none of the packings {', '.join(NAMES)}.")
        return {"init": given}
    raise InputError(f"{given!r} is not a packing. Give {', '.join(NAMES)}, a file or a Packing.")


def _spec(algorithms: Any, packings: Any, seed: Any) -> Spec:
    """Make a sweep with one point for each algorithm and packing."""
    if algorithms is None:
        algorithms = [name for name in {BASELINE: 0} | BUILT_IN if example(name).local]
    series = [*map(_series, _listed("algorithms", algorithms))]
    given = [*map(_packing, _listed("packings", NAMES if packings is None else packings))]
    spec = read_spec({"seed": seed, "packing": given, "series": series})
    if len({untuned(point).method for point in spec.algorithms}) < len(series):
        raise InputError(
            "two of the algorithms are the same once they are tuned. Give each once. A sweep "
            "compares fixed values of δ or the chain time."
        )
    return spec


def _is_of(template: Point, point: Point) -> bool:
    return replace(point, epsilon=template.epsilon, max_steps=template.max_steps) == template


def _results(sweep: SweepResult, template: Point) -> list[PointResult]:
    return [result for result in sweep.points if _is_of(template, result.point)]


def _check(spec: Spec, point: Point, algorithm: Algorithm) -> None:
    """Raise the error that the point's runs would, as when the packing lacks digits for its ε."""
    replace(spec, algorithms={point: algorithm}).job(point)


def _check_entries(
    templates: dict[Point, Algorithm],
    held: SweepResult,
    seed: int,
    workers: int | None,
    progress: Listener,
) -> None:
    """Refuse a user's algorithm that fails the balance check. One with runs has passed it."""
    passed = {untuned(result.point).method for result in held.points if len(result.times)}
    for template, algorithm in templates.items():
        if algorithm.functions and (name := untuned(template).method) not in passed:
            progress(f"checking the balance of {algorithm.name}", 0.0)
            if not (found := check_balance(algorithm, seed, workers=workers)).passed:
                raise InputError(
                    f"{name} fails the balance check, so it does not sample hard disks and cannot "
                    f"be ranked. A sweep still measures its escape times.\n\n{found}"
                )
            passed.add(name)


@dataclass
class _Planner:
    runner: Runner
    algorithms: dict[Point, Algorithm]  # by their templates
    budget: float
    progress: Listener
    task: str = ""
    shares: dict[Point, float] = field(default_factory=dict)  # of each budget, that are spent
    refusals: dict[str, str] = field(default_factory=dict)  # the latest, by packing

    def announce(self, _: object = None) -> None:
        self.progress(self.task, sum(self.shares.values()) / len(self.algorithms))

    def admit(self, template: Point, points: Iterable[Point]) -> None:
        self.runner.spec.algorithms.update(dict.fromkeys(points, self.algorithms[template]))

    def can_run(self, template: Point, entry: Entry) -> bool:
        try:
            _check(self.runner.spec, entry.point, self.algorithms[template])
        except InputError as error:
            self.refusals[template.packing.title] = f"ε = {entry.point.epsilon}: {error}"
            return False
        return True

    def next_entries(self, descents: dict[Point, Descent]) -> dict[Point, list[Entry]]:
        """First go down in ε, then add an ε that all have in common, and then add runs."""
        behind = {t: [*descent.more_runs(descent.runs)] for t, descent in descents.items()}
        if any(behind.values()):  # The first point has few runs, as do those of a smaller budget.
            return behind
        deeper = {
            template: [entry]
            for template, descent in descents.items()
            if (entry := next((e for e in descent.deeper() if self.can_run(template, e)), None))
        }
        if deeper:
            return deeper
        common = min((d.reached[-1] for d in descents.values() if d.reached), default=0)
        shared = {template: descent.at(common) for template, descent in descents.items()}
        if any(shared.values()):
            return shared
        return {template: [*descent.more_runs()] for template, descent in descents.items()}

    def descend(self, origin: Origin) -> None:
        """Give the algorithms on one packing their runs. They go together, to fill the workers."""
        templates = [template for template in self.algorithms if template.packing == origin]
        stored = self.runner.store.manifest.entries
        added = {t: [entry for entry in stored if _is_of(t, entry.point)] for t in templates}
        while entries := [entry for own in added.values() for entry in own]:
            for template, own in added.items():
                self.admit(template, [entry.point for entry in own])
            self.runner.store.put(entries)
            smallest = min((entry.point.epsilon for entry in entries), key=float)
            self.task = f"{printable(origin.title)}, down to ε = {smallest}"
            sweep = self.runner.run()
            descents = {t: Descent(_results(sweep, t), self.budget) for t in templates}
            self.shares |= {t: 1 - max(0, d.left) / self.budget for t, d in descents.items()}
            added = self.next_entries(descents)
        self.shares |= dict.fromkeys(templates, 1.0)


def run_comparison(
    algorithms: Any,
    packings: Any,
    folder: Path,
    budget: float,
    seed: int,
    workers: int | None,
    scheduler: Any,
    progress: Listener,
) -> Comparison:
    """The arguments are those of `compare`."""
    progress("preparing the packings", 0.0)
    spec = _spec(algorithms, packings, seed)
    templates = dict(spec.algorithms)
    spec.manifest.entries = [first_entry(t, spec.packings[t.packing]) for t in templates]
    spec.manifest.spec = {"comparison": {"budget": budget}}
    for entry, algorithm in zip(spec.manifest.entries, templates.values(), strict=True):
        with inside(entry.point.packing.title):
            _check(spec, entry.point, algorithm)
    spec.algorithms.clear()
    _check_entries(templates, plan_sweep(spec, folder), spec.manifest.seed, workers, progress)

    with running(spec, folder, workers, scheduler, None) as runner:
        planner = _Planner(runner, templates, budget, progress)
        runner.listener = planner.announce
        # In smaller batches, a step would cost more the more workers there are.
        runner.least_batch = RUNS
        # A worker keeps only so many compiled kernels, and each packing has its own.
        for origin in spec.packings:
            planner.descend(origin)
        sweep = runner.store.publish()
    progress("fitting the laws", 1.0)
    for title, refusal in planner.refusals.items():
        warnings.warn(f"{title}: the comparison stops short of {refusal}", Notice, stacklevel=3)
    results = {template: _results(sweep, template) for template in templates}
    return leaderboard(sweep, results)
