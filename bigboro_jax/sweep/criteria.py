"""The escape criterion of each series: the paper's with its `gamma`, or `moved`, or `until`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bigboro_jax.runtime.shipping import Shipped
from bigboro_jax.storage.fingerprint import fingerprint
from precise import InputError

CRITERIA = ("gamma", "moved", "until")


@dataclass(frozen=True)
class Until:
    """A user's criterion as it was when the sweep was read. `name` serves only as a label."""

    function: Shipped
    fingerprint: str
    name: str


def until_of(function: Any, known: dict[str, Until]) -> Until:
    """Add a criterion to those `known` by their fingerprints, under a name that no other has."""
    if isinstance(function, str):
        raise InputError(
            "until takes a function, so it can only be given in Python. A sweep file can set moved."
        )
    shipped, digest = Shipped.of("until", function), fingerprint("until", function)
    if digest not in known:
        name = getattr(getattr(function, "func", function), "__name__", "")
        name = name if re.fullmatch(r"\w{1,40}", name) else "function"
        if any(other.name == name for other in known.values()):
            name = f"{name}-{digest[:6]}"
        known[digest] = Until(shipped, digest, name)
    return known[digest]


def with_defaults(
    series: Mapping[str, Any], defaults: Mapping[str, Any], imposed: Mapping[str, Any]
) -> dict[str, Any]:
    """Complete a series. Any criterion of its own replaces the one at the top of the file.

    `imposed` is a criterion from the command line or from the arguments of `run_sweep`.
    """
    own = any(key in series for key in CRITERIA)
    merged = {k: v for k, v in defaults.items() if not (own and k in CRITERIA)} | dict(series)
    for key in imposed.keys() & merged.keys():
        raise InputError(f"{key} is given both in the sweep and as an argument. Give it once.")
    return merged | dict(imposed)
