"""Böröczky packings at any precision, each verified before it is returned."""

import math
import warnings
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from itertools import accumulate
from typing import TYPE_CHECKING

from precise.branch import Place, Real, solve_branch
from precise.decimals import (
    MAX_DIGITS,
    Number,
    arithmetic,
    parse_any_size,
    parse_decimal,
    parse_whole,
    places,
    quote,
    unit,
    wrap,
)
from precise.errors import InputError, Notice
from precise.openings import opening, spokes
from precise.packing import Packing, Point, Recipe
from precise.pairs import touching_pairs

if TYPE_CHECKING:
    from mpmath import MPContext

CORES = ("kahle", "boro")
CHAINS = ("geometric", "circle")
DEFAULT_DIGITS = 50
MIN_DIGITS = 3
MAX_LAYERS = 10_000
MAX_PHI_PLACES = 100
MAX_TOTAL_DIGITS = 100_000_000  # disks × digits


@dataclass(frozen=True)
class Construction:
    packing: Packing
    deficit_angle: Decimal  # degrees
    delta: Decimal  # g_2 − g_2^<, or 0 without a branch


def make_recipe(core: str, chain: str, layers: Number, phi: Number) -> Recipe:
    """Check the arguments of a construction."""
    for name, value, choices in (("core", core, CORES), ("chain", chain, CHAINS)):
        if str(value).strip().lower() not in choices:
            raise InputError(f"unknown {name} {quote(value)}. Choose {' or '.join(choices)}.")
    if 0 != parse_any_size(layers, "layers") < 3:
        raise InputError(
            f"layers is {layers}. Give at least 3, or 0 for the core alone: a branch of one layer "
            "cannot close, and one of two layers closes only in a degenerate way."
        )
    count = parse_whole(layers, "layers", 0, MAX_LAYERS)
    with arithmetic():
        ratio = parse_decimal(phi, "phi").normalize()
    if not 0 < ratio < 1:
        raise InputError(f"phi is {quote(phi)}. Give a number between 0 and 1, both excluded.")
    if places(ratio) > MAX_PHI_PLACES:
        raise InputError(f"phi is {quote(phi)}. Give at most {MAX_PHI_PLACES} decimal places.")
    return Recipe(core.strip().lower(), chain.strip().lower(), count, f"{ratio:f}")


def _core(mp: "MPContext", core: str) -> tuple[list[Place], Real]:
    """Return the disks that generate the core, and x(A_1)."""
    g3 = mp.sqrt(3) + 2
    if core == "kahle":
        return [(1, 1), (1 + mp.sqrt(3), 0)], g3
    corner = 2 + (mp.sqrt(6) + mp.sqrt(2)) / 2
    disks = [(mp.sqrt(2), 0), (2 + mp.sqrt(2), 0), (corner, corner - 2), (corner, corner)]
    return disks, corner + mp.sqrt(4 - (corner - g3) ** 2)


def _images(x: Decimal, y: Decimal, half: Decimal) -> list[Point]:
    """Return the distinct mirror images of (x, y), with the core moved to the middle of the box."""
    mirrored = [(s * u, t * v) for u, v in ((x, y), (y, x)) for s in (1, -1) for t in (1, -1)]
    moved = ((wrap(half + u, 2 * half), wrap(half + v, 2 * half)) for u, v in mirrored)
    return list(dict.fromkeys(moved))


def _verify(packing: Packing, recipe: Recipe, sizes: list[int], first_a: int) -> Decimal:
    """Return the deficit angle. Mirror images are exact, so one disk of each set is checked."""
    firsts = [0, *accumulate(sizes[:-1])]
    pairs = touching_pairs(packing, firsts)
    with arithmetic():
        least = (2 - packing.tolerance) ** 2
    vectors = spokes(packing.disks, pairs)
    count = sum(size * len(vectors[i]) for size, i in zip(sizes, firsts, strict=True)) // 2
    deficits = [opening(vectors[i]).deficit for i in firsts]
    # A steep first segment frees A_1 of the Böröczky core, which `construct` reports.
    held = deficits[:first_a] + deficits[first_a + (recipe.core == "boro") :]
    for holds, fault in (
        (packing.disks == recipe.disks, f"{packing.disks} disks"),
        (all(pair.squared >= least for pair in pairs), "overlapping disks"),
        (count == recipe.contacts, f"{count} contacts, not {recipe.contacts}"),
        (min(held) > packing.angle_tolerance, "a disk that is not locally stable"),
    ):
        if not holds:
            raise InputError(
                f"the {recipe.chain} chain with {recipe.layers} layers and phi = {recipe.phi} "
                f"gives no Böröczky packing: it has {fault}. Change the layers or phi."
            )
    return min(deficits)


@lru_cache(maxsize=2)
def _build(recipe: Recipe, digits: int) -> Construction:
    from mpmath import MPContext  # It is slow to import, and most workers do not need it.

    kept = digits + 3  # The final rounding to `digits` then dominates the error.
    mp = MPContext()
    # Errors grow as a power of k along a branch, and 1 − φ cancels digits.
    mp.dps = kept + 10 + 4 * len(str(recipe.layers)) + len(recipe.phi)
    core, start = _core(mp, recipe.core)
    if recipe.layers:
        branch = solve_branch(mp, recipe)
        disks = core + [(x + start, y) for x, y in branch.a + branch.b + branch.c]
        edge, drop = start + branch.b[-1][0], branch.delta
    else:  # The outer disks touch their periodic images.
        disks, edge, drop = core, max(x for x, _ in core) + 1, 0
    scale = mp.mpf(10) ** kept

    def fixed(value: Real) -> Decimal:
        return Decimal(int(mp.nint(value * scale))).scaleb(-kept)

    with arithmetic():
        half = fixed(edge)
        images = [_images(fixed(x), fixed(y), half) for x, y in disks]
        positions = tuple(point for group in images for point in group)
        packing = Packing(positions, 2 * half, digits, recipe=recipe)
        delta = fixed(drop)
    deficit = _verify(packing, recipe, [len(group) for group in images], len(core))
    return Construction(packing, deficit, delta)


def resolving_digits(recipe: Recipe) -> int:
    """Return the places that give the smallest gap and angle, about φ^k (1 − φ), to 25 digits."""
    if recipe.chain == "circle" or not recipe.layers:
        return DEFAULT_DIGITS
    with arithmetic(MAX_PHI_PLACES):
        phi = Decimal(recipe.phi)
        flatness = (recipe.layers - 2) * math.log10(phi) + math.log10(1 - phi)
    return max(DEFAULT_DIGITS, 25 - math.floor(flatness))


def most_digits(recipe: Recipe) -> int:
    return min(MAX_DIGITS, MAX_TOTAL_DIGITS // recipe.disks)


def build(recipe: Recipe, digits: int = 0) -> Construction:
    """Return a verified construction, not yet rounded, that is good to `digits` places or more."""
    digits = max(digits, resolving_digits(recipe))
    if digits > most_digits(recipe):
        raise InputError(
            f"this packing takes {digits} digits, but the limit for {recipe.disks} disks is "
            f"{most_digits(recipe)}. Ask for less precision, fewer layers or a larger phi."
        )
    return _build(recipe, digits)


def rounded(packing: Packing, digits: int) -> Packing:
    step = unit(digits)
    with arithmetic():
        length = packing.length.quantize(step)
        positions = tuple(
            (wrap(x.quantize(step), length), wrap(y.quantize(step), length))
            for x, y in packing.positions
        )
    return replace(packing, positions=positions, length=length, digits=digits)


def construct(
    core: str = "kahle",
    chain: str = "geometric",
    layers: int = 5,
    phi: Number = "0.7",
    precision: int | None = None,
) -> Packing:
    """Construct a Böröczky packing of disks of radius 1, with its core in the middle of the box.

    `core` is "kahle" or "boro", and `chain` is "geometric" or "circle". `layers` is the paper's k:
    at least 3, or 0 for the core alone in the box that just encloses it. `phi` is the attenuation φ
    of the geometric chain. `precision` counts decimal places. By default it is 50, or more if the
    chain is too flat for 50.

    The Böröczky core alone has 20 disks, 32 contacts and L/2 = 3 + √6/2 + 1/√2, and the Kahle core
    has 8 disks, 14 contacts and L/2 = 2 + √3. `chain` and `phi` have no effect on them.
    """
    recipe = make_recipe(core, chain, layers, phi)
    if precision is None:
        digits = resolving_digits(recipe)
    else:
        digits = parse_whole(precision, "precision", MIN_DIGITS, MAX_DIGITS)
    built = build(recipe, digits)
    if built.deficit_angle <= 0:
        warnings.warn(
            f"this packing is not locally stable: the chain falls so steeply that disk A_1 has an "
            f"opening angle of {180 - float(built.deficit_angle):.2f}°. For a stable one, take "
            "more layers, a larger phi or the Kahle core.",
            Notice,
            stacklevel=2,
        )
    return rounded(built.packing, digits)
