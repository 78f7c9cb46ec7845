"""Read a sweep file, and check all of it before any work."""

import itertools
import json
import math
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from bigboro_jax.algorithms import BUILT_IN, Algorithm, checked, named
from bigboro_jax.escape.job import EscapeJob, escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.formats.text import decode
from bigboro_jax.numbers import counts, parse
from bigboro_jax.storage.atomic import PathLike, check_name
from bigboro_jax.storage.fingerprint import fingerprint
from bigboro_jax.sweep.criteria import Until, until_of, with_defaults
from bigboro_jax.sweep.manifest import Manifest
from bigboro_jax.sweep.origins import Origin, origin_of
from bigboro_jax.sweep.packings import packings_of
from bigboro_jax.sweep.parameters import OPTIMAL, Scaled, value_of
from bigboro_jax.sweep.points import BY_EPSILON, Entry, Point
from bigboro_jax.sweep.search import largest_parameter, own_limit
from bigboro_jax.sweep.tables import (
    AXES,
    KEYS,
    MOST_POINTS,
    PARAMETERS,
    SHARED,
    TOO_MANY,
    checked_table,
    inside,
    naming_notices,
    values_of,
)
from bigboro_jax.system.relaxation import parse_epsilon
from precise import InputError, Packing
from precise.decimals import arithmetic, parse_decimal

VERSION = 4
MOST_BYTES = 10**6
MOST_RUNS_A_POINT = 10**7
SEARCH_RUNS = 15


@dataclass(frozen=True)
class Spec:
    """A checked sweep. `algorithms` holds a placeholder value where a parameter is "optimal".

    The `packings` are in units of their smallest radius.
    """

    manifest: Manifest
    packings: dict[Origin, Packing]
    executor: str
    algorithms: dict[Point, Algorithm]
    criteria: dict[str, Until]  # By their fingerprints.
    objects: dict[Origin, Packing] = field(default_factory=dict)  # The packings given as such.

    def largest(self, point: Point) -> float:
        """Return the largest value that the point's search may try."""
        packing, engine = self.packings[point.packing], self.manifest.engine
        return point.optimal_up_to or largest_parameter(packing, point.parameter_name, engine)

    def job(self, point: Point, parameter: Any = None, **changes: Any) -> EscapeJob:
        algorithm = self.algorithms[point]
        if parameter is not None:
            algorithm = algorithm.changed(**{point.parameter_name: parameter})
        settings: dict[str, Any] = {
            "seed": self.manifest.seed,
            "max_steps": point.max_steps,
            "max_work": point.max_work,
            "sampling_time": point.sampling_time,
            "gamma": point.gamma,
            "rattle": point.rattle_radius,
            "engine": self.manifest.engine,
            "bits": self.manifest.bits,
            "executor": self.executor,
            "moved": point.moved,
            "until": point.until and self.criteria[point.until].function,
        }
        packing, chosen = self.packings[point.packing], EscapeSettings(**settings | changes)
        with naming_notices(point.packing.label):
            job = escape_job(packing, algorithm, point.epsilon, chosen)
        # `until` sees lengths in the units in which the packing was given.
        return replace(job, start=replace(job.start, unit=Decimal(point.packing.unit or 1)))


def _canonical(name: str, value: Any) -> str:
    """Give each number one spelling, so that 0.001 and "1E-03" are the same point."""
    with arithmetic():
        number = parse_decimal(value, name).normalize()
    return f"{number:e}" if number else "0"


def _algorithm(given: Any, parameters: dict[str, Any]) -> Algorithm:
    if isinstance(given, str):
        return named(given, **parameters)
    return checked(given).changed(**parameters)


def example(given: Any) -> Algorithm:
    """Return the algorithm, or the one of that name with any value of a parameter that it needs."""
    if not isinstance(given, str):
        return checked(given)
    kind = BUILT_IN[parse.choice("algorithm", given, tuple(BUILT_IN))]
    return named(given, **{f.name: 0.01 for f in fields(kind) if f.init and f.default is MISSING})


def _keywords(series: Any) -> list[str]:
    """Name the parameters that only the series' own algorithms have. They are keys like others."""
    given = values_of("algorithm", series.get("algorithm")) if isinstance(series, Mapping) else []
    names = {name for item in given if isinstance(item, Algorithm) for name in item.parameter_names}
    return sorted(names - {*KEYS["under [[series]]"]})


def _searched_up_to(given: Any, name: str, up_to: float | None) -> float | None:
    algorithm = example(given)
    if name not in algorithm.parameter_names:
        _algorithm(given, {name: 1})  # Its error names the parameters that there are.
    return up_to or own_limit(algorithm, name)


def _rule(algorithm: Algorithm) -> str | None:
    name = algorithm.name
    if not algorithm.functions:
        return None
    # The name goes into CSV cells and legends, where other characters would start formulas.
    if name in BUILT_IN or not re.fullmatch(r"[^\W\d_][\w .()-]{0,59}", str(name)):
        raise InputError(
            f"{name!r} cannot name your algorithm in a sweep. Choose a new name that starts with a "
            "letter and has up to 60 letters, digits, spaces, brackets, dots and hyphens."
        )
    return fingerprint(name, algorithm.definition)


def _point(series: dict[str, Any], packing: Packing, engine: str) -> tuple[Point, Algorithm]:
    """Make the point and the algorithm of a `series` that has one value for each key."""
    epsilon = _canonical("epsilon", series["epsilon"])
    parse_epsilon(series["epsilon"])
    settings = {*KEYS["under [[series]]"]} - {*PARAMETERS}
    given = {key: value_of(key, value) for key, value in series.items() if key not in settings}
    values = {name: value for name, (value, _) in given.items()}
    scaled = {name: value for name, value in values.items() if isinstance(value, Scaled)}
    searched = {name: OPTIMAL for name, value in values.items() if value is OPTIMAL}
    if len(searched) > 1:
        raise InputError(
            f"{' and '.join(searched)} are each to be optimal. A search varies one parameter, so "
            "list values of the others."
        )
    values |= {name: value.at(epsilon) for name, value in scaled.items()}
    up_to = None
    for name in searched:
        up_to = _searched_up_to(series["algorithm"], name, given[name][1])
        values[name] = up_to or largest_parameter(packing, name, engine)
    algorithm = _algorithm(series["algorithm"], values)
    search_runs = parse.count(
        "search_runs", series.get("search_runs", SEARCH_RUNS), 1, MOST_RUNS_A_POINT
    )
    rattle = parse.folded(series.get("rattle", Point.rattle))
    until = series.get("until")
    point = Point(
        algorithm.name,
        epsilon,
        rattle=rattle if rattle == BY_EPSILON else _canonical("rattle", rattle),
        gamma=parse.real("gamma", series.get("gamma", Point.gamma)),
        sampling_time=parse.real("sampling_time", series.get("sampling_time", Point.sampling_time)),
        max_steps=counts.budget(series["max_steps"], engine) if "max_steps" in series else None,
        max_work=parse.count("max_work", series["max_work"]) if "max_work" in series else None,
        search_runs=search_runs if searched else None,
        rule=_rule(algorithm),
        moved=parse.positive("moved", series["moved"]) if "moved" in series else None,
        until=until and until.fingerprint,
        until_name=until and until.name,
        optimal_up_to=up_to,
        step_name=algorithm.step_name,
    )
    return point.changed(**algorithm.parameters | scaled | searched), algorithm


def _add_series(spec: Spec, series: dict[str, Any], runs: dict[Point, int]) -> None:
    for key, example in (("algorithm", '"forward"'), ("epsilon", '["1e-10"]'), ("runs", "100")):
        if key not in series:
            raise InputError(f"{key} is missing. Add a line such as {key} = {example}.")
    count = parse.count("runs", series["runs"], 1, MOST_RUNS_A_POINT)
    order = ("algorithm", *AXES, "epsilon", *PARAMETERS, *_keywords(series))
    axes = {key: values_of(key, series[key]) for key in order if key in series}
    if "until" in axes:
        axes["until"] = [until_of(function, spec.criteria) for function in axes["until"]]
    if len(runs) + len(spec.packings) * math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(TOO_MANY)
    for (origin, packing), *values in itertools.product(spec.packings.items(), *axes.values()):
        chosen = series | dict(zip(axes, values, strict=True))
        with inside(origin.label):
            draft, algorithm = _point(chosen, packing, spec.manifest.engine)
            draft = replace(draft, packing=origin)
            job = replace(spec, algorithms={draft: algorithm}).job(draft)
        budget = draft.max_steps if job.skips else job.settings.max_steps
        point = replace(draft, max_steps=budget, max_work=job.settings.max_work)
        if any(other.algorithm == point.algorithm and other.rule != point.rule for other in runs):
            raise InputError(f"two algorithms are named {point.algorithm!r}. Rename one.")
        spec.algorithms[point] = algorithm
        runs[point] = max(count, runs.get(point, 0))


def _plain(value: Any) -> Any:
    """Convert a value to JSON, for the copy of the spec in the result folder."""
    if isinstance(value, Algorithm):
        return {"name": value.name, **value.parameters}
    if isinstance(value, Packing):
        return origin_of(value).record()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _checked(source: Any, base: Path, criterion: dict[str, Any]) -> Spec:
    top = checked_table(source, "at the top of the file")
    if parse.count("version", top.get("version", VERSION)) > VERSION:
        raise InputError(f"version is {top['version']}, above {VERSION}. Upgrade bigboro-jax.")
    if not top.get("series"):
        raise InputError("there is no [[series]]. Add one with an algorithm and its epsilon.")
    packings, objects = packings_of(top.get("packing", {}), base)
    manifest = Manifest(
        seed=parse.seed(top.get("seed", 0)),
        engine=parse.folded(top.get("engine", "fast")),
        bits=parse.count("bits", top["bits"]) if "bits" in top else None,
        spec=json.loads(json.dumps(top | criterion, default=_plain, skipkeys=True)),
        entries=[],
    )
    spec = Spec(manifest, packings, parse.folded(top.get("executor", "auto")), {}, {}, objects)
    defaults = {key: top[key] for key in SHARED if key in top}
    runs: dict[Point, int] = {}
    for number, series in enumerate(values_of("series", top["series"]), 1):
        with inside(f"series {number}"):
            own = checked_table(series, "under [[series]]", _keywords(series))
            _add_series(spec, with_defaults(own, defaults, criterion), runs)
    manifest.entries = [Entry(point, count) for point, count in runs.items()]
    return spec


def _text(path: PathLike) -> str:
    check_name(path)
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    with suppress(InputError):
        if len(data) <= MOST_BYTES:
            return "\n".join(decode(data, str(path)))
    raise InputError(f"{path} is not a sweep file. Give a TOML text file of at most 1 MB.")


def read_spec(source: PathLike | Mapping[str, Any], until: Any = None, moved: Any = None) -> Spec:
    """Read and check a TOML file, or a dictionary with the same keys."""
    criterion = {k: v for k, v in (("until", until), ("moved", moved)) if v is not None}
    if isinstance(source, Mapping):
        return _checked(source, Path(), criterion)
    text = _text(source)
    with inside(source):
        try:
            table = tomllib.loads(text, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f'not valid TOML: {error}. Write `key = value`, with words in "straight quotes" '
                "and numbers such as 0.01 or 1e-6."
            ) from None
        return _checked(table, Path(source).parent, criterion)
