"""The tables of a sweep file: which keys they take, and errors that say where the fault is."""

import difflib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from bigboro_jax.algorithms import BUILT_IN
from bigboro_jax.sweep.origins import RECIPE
from precise import InputError
from precise.decimals import NUMBER

MOST_POINTS = 10_000
TOO_MANY = f"the sweep has more than {MOST_POINTS} points. Split it into several sweeps."

PARAMETERS = tuple({f.name: 0 for kind in BUILT_IN.values() for f in fields(kind) if f.init})
AXES = ("rattle", "gamma", "moved", "until", "sampling_time")
SHARED = ("runs", "max_steps", "max_work", "search_runs", *AXES)
KEYS = {
    "at the top of the file": (
        *("version", "seed", "engine", "bits", "executor", "packing", "series"),
        *SHARED,
    ),
    "under [packing]": (*RECIPE, "name", "init", "length", "radius", "digits"),
    "under [[series]]": ("algorithm", "epsilon", *PARAMETERS, *SHARED),
}
_OTHER_WORDS = {
    "k": "layers",
    "tau": "chain_time",
    "eps": "epsilon",
    "file": "init",
    "files": "init",
    "box": "length",
    "radii": "radius",
}


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put `place` in front of an `InputError`'s message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


@contextmanager
def naming_notices(name: str) -> Iterator[None]:
    """Put `name` in front of each warning's message."""
    if not name:
        yield
        return
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        yield
    for notice in notices:
        warnings.warn(f"{name}: {notice.message}", notice.category, stacklevel=3)


def checked_table(value: Any, where: str, further: Sequence[str] = ()) -> dict[str, Any]:
    """Check a table's keys, and drop those whose value is None. `where` is a key of `KEYS`."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected lines of `key = value` {where}, not {value!r}.")
    known = *KEYS[where], *further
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


def values_of(name: str, value: Any) -> list[Any]:
    """List the values of a key that takes one value or a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{name} is an empty list. Give at least one value.")
    return values
