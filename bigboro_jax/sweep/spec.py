"""Read a sweep file, and check all of it before any work."""

import difflib
import inspect
import itertools
import json
import math
import os
import re
import tomllib
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from bigboro_jax import counts, parse
from bigboro_jax.algorithms import BUILT_IN, Algorithm, checked, is_built_in, named
from bigboro_jax.escape.job import LONGEST_RANGE, EscapeJob, escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.fingerprint import fingerprint
from bigboro_jax.formats import read_packing
from bigboro_jax.formats.atomic import PathLike
from bigboro_jax.formats.text import decode
from bigboro_jax.geometry.stability import critical_range
from bigboro_jax.sweep.manifest import Manifest
from bigboro_jax.sweep.origins import RECIPE, Origin, labelled, origin_of, recipe_name
from bigboro_jax.sweep.points import BY_EPSILON, OPTIMAL, Entry, Point
from bigboro_jax.system.relaxation import unit_packing
from precise import InputError, Packing, construct
from precise.construction import make_recipe
from precise.decimals import NUMBER, arithmetic, parse_decimal
from precise.packing import Recipe

VERSION = 2  # which added lists under [packing]
MOST_BYTES = 10**6
MOST_POINTS = 10_000
TOO_MANY = f"the sweep has more than {MOST_POINTS} points. Split it up."
MOST_RUNS_A_POINT = 10**7
SEARCH_RUNS = 15
RANGE_MARGIN = 0.9  # Relaxing the packing shortens the escape move, though little at small ε.

PARAMETERS = ("delta", "chain_time", "turn", "refresh")
AXES = ("rattle", "gamma", "sampling_time")
SHARED = ("runs", "max_steps", "max_work", "search_runs", *AXES)
KEYS = {
    "at the top of the file": (
        *("version", "seed", "engine", "bits", "executor", "packing", "series"),
        *SHARED,
    ),
    "under [packing]": (*RECIPE, "init", "length", "radius"),
    "under [[series]]": ("algorithm", "epsilon", *PARAMETERS, *SHARED),
}
_OTHER_WORDS = {"k": "layers", "tau": "chain_time", "file": "init", "eps": "epsilon"}


@dataclass(frozen=True)
class Spec:
    """A checked sweep. `algorithms` holds a stand-in value where a parameter is "optimal".

    The `packings` have the radius 1.
    """

    manifest: Manifest
    packings: dict[Origin, Packing]
    executor: str
    algorithms: dict[Point, Algorithm]

    def job(self, point: Point, parameter: Any = None, **changes: Any) -> EscapeJob:
        algorithm = self.algorithms[point]
        if parameter is not None:
            algorithm = replace(algorithm, **{point.parameter_name: parameter})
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
        }
        packing = self.packings[point.packing]
        return escape_job(packing, algorithm, point.epsilon, EscapeSettings(**settings | changes))


def largest_parameter(packing: Packing, name: str, engine: str = "fast") -> float:
    """The upper limit of the search for an optimum."""
    if name == "chain_time":
        return float(packing.length)
    limit = critical_range(packing)
    if not limit:
        raise InputError(
            'delta = "optimal" stays below the critical range, which only a locally stable '
            "packing has. List values of delta instead."
        )
    return min(RANGE_MARGIN * limit, LONGEST_RANGE if engine == counts.REJECTION_FREE else math.inf)


@contextmanager
def _inside(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected lines of `key = value` {where}, not {value!r}.")
    known = KEYS[where]
    if NUMBER.fullmatch(str(value.get("chain"))):
        raise InputError(
            "chain is the shape of a packing's branches. For the duration of an event chain, "
            f"write chain_time = {value['chain']} under [[series]]."
        )
    for key in value:
        if key in known:
            continue
        word = _OTHER_WORDS.get(str(key).lower(), str(key).lower())
        if homes := [place for place in KEYS if key in KEYS[place]]:
            remedy = f"It belongs {' or '.join(homes)}."
        elif close := difflib.get_close_matches(word, known, 1):
            remedy = f"Did you mean {close[0]!r}?"
        else:
            remedy = f"The keys are: {', '.join(known)}."
        raise InputError(f"unknown key {key!r} {where}. {remedy}")
    return {key: item for key, item in value.items() if item is not None}


def _values(name: str, value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value.")
    return values


def _recipes(table: dict[str, Any]) -> list[Recipe]:
    """One for each combination of the values under [packing]."""
    defaults = {key: inspect.signature(construct).parameters[key].default for key in RECIPE}
    axes = []
    for key in RECIPE:
        given = _values(key, table.get(key, defaults[key]))
        values = [getattr(make_recipe(**defaults | {key: value}), key) for value in given]
        if repeated := [value for value, count in Counter(values).items() if count > 1]:
            raise InputError(f"{key} lists {repeated[0]} more than once. Give each value once.")
        axes.append(values)
    if math.prod(map(len, axes)) > MOST_POINTS:
        raise InputError(TOO_MANY)
    return list(itertools.starmap(Recipe, itertools.product(*axes)))


def _one_of_several(recipe: Recipe) -> Packing:
    """Its error or notice says which packing it is."""
    with _inside(name := recipe_name(recipe)), warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        packing = construct(**vars(recipe))
    for notice in notices:
        warnings.warn(f"{name}: {notice.message}", notice.category, stacklevel=2)
    return packing


def _packings(value: Any, base: Path) -> list[Packing]:
    if isinstance(value, Packing):
        return [value]
    table = _table(value, "under [packing]")
    if "init" in table:
        for key in table.keys() & RECIPE:
            raise InputError(f"[packing] has both init and {key}. Keep the file or the recipe.")
        for key in (key for key, item in table.items() if isinstance(item, list | tuple)):
            raise InputError(
                f"{key} is a list. A sweep takes one file, with one length and radius."
            )
        path = base / os.path.expanduser(str(table["init"]))
        return [read_packing(path, table.get("length"), table.get("radius"))]
    for key in table.keys() - RECIPE:
        raise InputError(f"[packing] has {key} but no init. A construction sets its own {key}.")
    recipes = _recipes(table)
    return [*map(_one_of_several, recipes)] if recipes[1:] else [construct(**vars(recipes[0]))]


def _canonical(name: str, value: Any) -> str:
    """One spelling for each number, so that 0.001 and "1E-03" are the same point."""
    with arithmetic():
        number = parse_decimal(value, name).normalize()
    return f"{number:e}" if number else "0"


def _algorithm(given: Any, parameters: dict[str, Any]) -> Algorithm:
    if isinstance(given, str):
        return named(given, **parameters)
    algorithm = checked(given)
    for key in parameters.keys() - {item.name for item in fields(algorithm)}:
        raise InputError(f"{algorithm.name} does not take {key}. Remove it.")
    return replace(algorithm, **parameters)


def _rule(algorithm: Algorithm) -> str | None:
    name = algorithm.name
    if is_built_in(algorithm):
        return None
    # It goes into CSV cells and legends, where other signs start formulas.
    if name in BUILT_IN or not re.fullmatch(r"[^\W\d_][\w .()-]{0,59}", str(name)):
        raise InputError(
            f"{name!r} cannot name your algorithm in a sweep. Choose a new name that starts with a "
            "letter and has up to 60 letters, digits, spaces, brackets, dots and hyphens."
        )
    return fingerprint(name, {k: v for k, v in vars(algorithm).items() if k not in PARAMETERS})


def _point(series: dict[str, Any], packing: Packing, engine: str) -> tuple[Point, Algorithm]:
    """`series` with one value for each key."""
    parameters = {key: series[key] for key in PARAMETERS if key in series}
    searched = [key for key in ("delta", "chain_time") if parse.folded(series.get(key)) == OPTIMAL]
    stand_ins = {key: largest_parameter(packing, key, engine) for key in searched}
    algorithm = _algorithm(series["algorithm"], parameters | stand_ins)
    search_runs = parse.count(
        "search_runs", series.get("search_runs", SEARCH_RUNS), 1, MOST_RUNS_A_POINT
    )
    rattle = parse.folded(series.get("rattle", Point.rattle))
    point = Point(
        algorithm.name,
        _canonical("epsilon", series["epsilon"]),
        rattle=rattle if rattle == BY_EPSILON else _canonical("rattle", rattle),
        gamma=parse.real("gamma", series.get("gamma", Point.gamma)),
        sampling_time=parse.real("sampling_time", series.get("sampling_time", Point.sampling_time)),
        max_steps=counts.budget(series["max_steps"], engine) if "max_steps" in series else None,
        max_work=parse.count("max_work", series["max_work"]) if "max_work" in series else None,
        search_runs=search_runs if searched else None,
        rule=_rule(algorithm),
        **algorithm.parameters,
    )
    return point.with_parameter(OPTIMAL) if searched else point, algorithm


def _add_series(spec: Spec, series: dict[str, Any], runs: dict[Point, int]) -> None:
    for key, example in (("algorithm", '"forward"'), ("epsilon", '["1e-10"]'), ("runs", "100")):
        if key not in series:
            raise InputError(f"{key} is missing. Add a line such as {key} = {example}.")
    count = parse.count("runs", series["runs"], 1, MOST_RUNS_A_POINT)
    order = ("algorithm", *AXES, "epsilon", *PARAMETERS)
    axes = {key: _values(key, series[key]) for key in order if key in series}
    if len(runs) + len(spec.packings) * math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(TOO_MANY)
    for (origin, packing), *values in itertools.product(spec.packings.items(), *axes.values()):
        chosen = series | dict(zip(axes, values, strict=True))
        with _inside(origin.label):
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
    """For the copy of the spec in the result folder."""
    if isinstance(value, Algorithm):
        return {"name": value.name, **value.parameters}
    if isinstance(value, Packing):
        return origin_of(value).record()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _checked(source: Any, base: Path) -> Spec:
    top = _table(source, "at the top of the file")
    if parse.count("version", top.get("version", VERSION)) > VERSION:
        raise InputError(f"version is {top['version']}, above {VERSION}. Upgrade bigboro-jax.")
    if not top.get("series"):
        raise InputError("there is no [[series]]. Add one with an algorithm and its epsilon.")
    given = _packings(top.get("packing", {}), base)
    origins = labelled([origin_of(packing) for packing in given])
    packings = dict(zip(origins, map(unit_packing, given), strict=True))
    manifest = Manifest(
        seed=parse.seed(top.get("seed", 0)),
        engine=parse.folded(top.get("engine", "fast")),
        bits=parse.count("bits", top["bits"]) if "bits" in top else None,
        spec=json.loads(json.dumps(top, default=_plain, skipkeys=True)),
        entries=[],
    )
    spec = Spec(manifest, packings, parse.folded(top.get("executor", "auto")), {})
    defaults = {key: top[key] for key in SHARED if key in top}
    runs: dict[Point, int] = {}
    for number, series in enumerate(_values("series", top["series"]), 1):
        with _inside(f"series {number}"):
            _add_series(spec, defaults | _table(series, "under [[series]]"), runs)
    manifest.entries = [Entry(point, count) for point, count in runs.items()]
    return spec


def _text(path: PathLike) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    with suppress(InputError):
        if len(data) <= MOST_BYTES:
            return "\n".join(decode(data, str(path)))
    raise InputError(f"{path} is not a sweep file. Give a TOML text file of at most 1 MB.")


def read_spec(source: PathLike | Mapping[str, Any]) -> Spec:
    """From a TOML file, or a dictionary with the same keys."""
    if isinstance(source, Mapping):
        return _checked(source, Path())
    text = _text(source)
    with _inside(source):
        try:
            table = tomllib.loads(text, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise InputError(
                f'not valid TOML: {error}. Write `key = value`, with words in "straight quotes" '
                "and numbers such as 0.01 or 1e-6."
            ) from None
        return _checked(table, Path(source).parent)
