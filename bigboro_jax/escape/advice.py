"""What a user should know about a start before its escape runs begin."""

import warnings
from collections.abc import Iterator

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.collective import has_stable_backbone
from bigboro_jax.geometry.stability import critical_range, largest_nearest_distance
from bigboro_jax.system.relaxation import slides, stable_deficit
from precise import Notice, Packing
from precise.units import unrelaxed

NO_ESCAPE = "so no escape is to be expected from local moves at a small ε"


def confinement(packing: Packing) -> str | None:
    """Say why no escape is to be expected from this packing, if that is so."""
    if not has_stable_backbone(packing):
        return None
    if loose := len(rattlers(unrelaxed(packing))):
        apart = "one rattler" if loose == 1 else f"{loose} rattlers"
        return f"the packing is collectively stable apart from {apart}, {NO_ESCAPE}"
    return f"the packing is collectively stable, {NO_ESCAPE}"


def _about_the_packing(packing: Packing, gamma: float) -> Iterator[str]:
    # A disk in contact has d = 2 exactly, which its doubles may miss by more than a tiny γ.
    loose = stable_deficit(packing) is None
    distance = largest_nearest_distance(packing) if loose else 2.0
    escaped = (
        f"It has already escaped, as d = {distance:.4g} radii is above 2(1 + γ), so the times say "
        "nothing about an escape. "
    ) * (distance > 2 * (1 + gamma) + 1e-9)
    if reason := confinement(packing):
        yield f"{reason}. {escaped}`bigboro jam --thin` makes packings that can be escaped from."
    elif loose and (escaped or not slides(packing)):
        yield (
            "the start is not jammed: some disk is not held in place by its contacts. "
            f"{escaped}Check its radius with `bigboro inspect`."
        )


def _about_the_criterion(packing: Packing, name: str) -> Iterator[str]:
    if reason := confinement(packing):
        yield f"{reason}. `bigboro jam --thin` makes packings that can be escaped from."
    # Without a backbone the start is a fluid, for which such a criterion is as good as any.
    if 0 < (loose := len(rattlers(unrelaxed(packing)))) < packing.disks:
        yield (
            f"the packing has {'one rattler' if loose == 1 else f'{loose} rattlers'}. A rattler "
            f"can meet the criterion `{name}` while the backbone stays in place, so the times may "
            "say nothing about an escape. `bigboro inspect` lists the rattlers."
        )


def _about_the_moves(packing: Packing, algorithm: Algorithm) -> Iterator[str]:
    if slides(packing):
        yield (
            "the deficit angle of the start is 0, so some disk can slide along a line between its "
            "contacts. The paper's scaling laws need not hold for such a packing."
        )
    delta = algorithm.parameters.get("delta") if algorithm.rejects else None  # of trial moves
    if delta is not None and (critical := critical_range(packing)) and delta > critical:
        yield (
            f"delta = {delta:g} is above the critical range {critical:.4g}, so a disk can jump out "
            "of its cage: the escape is non-local."
        )


def give_notices(packing: Packing, algorithm: Algorithm, settings: EscapeSettings) -> None:
    if settings.own_criterion:
        own = _about_the_criterion(packing, settings.own_criterion)
    else:
        own = _about_the_packing(packing, settings.gamma)
    for message in (*own, *_about_the_moves(packing, algorithm)):
        warnings.warn(message, Notice, stacklevel=4)
