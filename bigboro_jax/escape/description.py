"""The settings of some escape runs, as plain values for JSON and in words."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from bigboro_jax.algorithms.base import SETTINGS
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.numbers import counts
from bigboro_jax.storage.fingerprint import fingerprint, packing_digest
from bigboro_jax.storage.revision import VERSION
from precise import InputError, Packing

# Those that a summary leaves out unless they differ.
_USUAL = {"sampling_time": 0.1, "gamma": 0.1, "rattle": "0", "engine": "fast", "executor": "auto"}
_CORES = {"kahle": "Kahle core", "boro": "Böröczky core"}


def _text(number: Decimal) -> str:
    return format(number, "e" if 0 < number < Decimal("0.01") else "f")


def _facts(packing: Packing) -> dict[str, Any]:
    facts = {"disks": packing.disks, "digits": packing.digits, "digest": packing_digest(packing)}
    if packing.recipe:
        return facts | asdict(packing.recipe)
    sizes: dict[str, Any] = {
        "length": str(packing.length)
        if packing.in_square
        else [[str(x), str(y)] for x, y in packing.box],
        "radius": str(packing.radius) if packing.equal_disks else list(map(str, packing.radii)),
    }
    return facts | sizes | {"positions": [[str(x), str(y)] for x, y in packing.positions]}


def _digest(name: str, function: Any) -> str | None:
    with suppress(InputError):  # It runs all the same.
        return fingerprint(name, function)
    return None


def settings_of(packing: Packing, job: EscapeJob, **more: int) -> dict[str, Any]:
    """Each key but `packing`, `version`, `rule` and `until` is a flag of `escape` or `watch`."""
    algorithm, own = job.algorithm, job.settings
    settings = {
        "algorithm": algorithm.name,
        **algorithm.parameters,
        "epsilon": _text(job.epsilon),
    }
    if packing.source is not None:
        settings["init"] = str(packing.source)
    elif packing.recipe:
        settings |= asdict(packing.recipe)
    settings |= more | {name: value for name, value in vars(own).items() if value is not None}
    settings["rattle"] = _text(own.rattle)
    if own.max_steps == counts.MOST_TRIALS:
        del settings["max_steps"]
    if own.until is not None:
        settings["until"] = _digest("until", own.until.function)  # type: ignore[attr-defined]
    if isinstance(job.start, Reference):
        settings["bits"] = job.start.bits
    if algorithm.functions:
        settings["rule"] = _digest(algorithm.name, algorithm.definition)
    return settings | {"packing": _facts(packing), "version": VERSION}


def _listed(settings: Mapping[str, Any], names: tuple[str, ...]) -> list[str]:
    shown = (name for name in names if settings.get(name) not in (None, _USUAL.get(name)))
    return [f"{name}={settings[name]}" for name in shown]


def parameters_among(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out the algorithm's parameters."""
    # The commands, which run no user's rule, add the flags that describe a file.
    others = SETTINGS if "rule" in settings else SETTINGS | {"length", "radius"}
    return {name: value for name, value in settings.items() if name not in others}


def chain_in_words(settings: Mapping[str, Any]) -> str:
    words = [settings["algorithm"], *_listed(settings, tuple(parameters_among(settings)))]
    return f"{' '.join(map(str, words))} at ε = {settings['epsilon']}"


def packing_in_words(settings: Mapping[str, Any]) -> str:
    facts = settings["packing"]
    words = [f"{facts['disks']} disks"]
    if "init" in settings:
        # A name may hold bytes that are no text.
        words[0] += f" from {settings['init']}".encode(errors="backslashreplace").decode()
    if "core" in facts:
        words += [_CORES[facts["core"]], f"{facts['layers']} layers"]
        if facts["layers"]:
            words.append(
                f"φ = {facts['phi']}" if facts["chain"] == "geometric" else "circular chain"
            )
    return ", ".join(words)


def in_words(settings: Mapping[str, Any]) -> str:
    rest = _listed(settings, ("run", "seed", *_USUAL, "bits", "moved", "until"))
    return f"{chain_in_words(settings)}; {packing_in_words(settings)}; {' '.join(rest)}"
