"""Report the stability of a packing: `inspect` and `critical_range`."""

import warnings
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from bigboro_jax.geometry.backbone import rattlers
from bigboro_jax.geometry.collective import is_backbone_stable, is_collectively_stable
from bigboro_jax.geometry.forces import opens
from bigboro_jax.geometry.moves import EscapeMove
from bigboro_jax.geometry.moves import escape_move as escape_move
from bigboro_jax.geometry.near_contacts import notice_near_contacts
from precise import Notice, Packing
from precise.boxes import Box
from precise.contacts import (
    contacts,
    deficit_angle,
    exact_recipe,
    has_zero_deficit,
    is_locally_stable,
)
from precise.decimals import arithmetic
from precise.packing import check_packing
from precise.pairs import closest_pair
from precise.pairs import largest_nearest_distance as largest_nearest_distance

_UNDECIDED = "unknown: too many disks, or too close to call"
_LISTED = 10  # rattlers that the summary names


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `inspect` finds. It prints as a summary, and its fields are the keys of the JSON.

    Angles are in degrees, and disks are counted from 0. docs/packings.md defines the terms. In
    JSON, radii and lengths are decimal strings, and so is a deficit angle below 1e-300.

    Attributes:
        disks: The number of disks.
        length: The side of the box, or None if it is no square.
        radius: The radius of equal disks, and otherwise None.
        digits: The decimal places that are trusted.
        density: The fraction of the box that the disks cover.
        contacts: The number of pairs that touch.
        locally_stable: The deficit angle is positive, by more than the error of the positions.
        deficit_angle: 180° minus the widest opening angle, or −180 if a disk has under 2 contacts.
        critical_range: δ_c, as from `critical_range`. It is 0 below the range of doubles.
        escape_move: The `disk` and its `move` of that range.
        min_distance: The smallest distance between two centres.
        collectively_stable: The backbone is stable and there is no rattler. None means unknown.
        radii: The radius of each disk. In JSON it is null for equal disks.
        box: The two cell vectors.
        rattlers: The disks that are not in the backbone.
        backbone_stable: There is a backbone, and it is collectively stable. None means unknown.
        opens: Some motion opens every contact at first order. None means unknown.
    """

    disks: int
    length: Decimal | None
    radius: Decimal | None
    digits: int
    density: float
    contacts: int
    locally_stable: bool
    deficit_angle: Decimal
    critical_range: float | None
    escape_move: EscapeMove | None
    min_distance: float
    collectively_stable: bool | None
    radii: tuple[Decimal, ...]
    box: Box
    rattlers: list[int]
    backbone_stable: bool | None
    opens: bool | None

    def _disks(self) -> str:
        sizes = sorted(map(float, set(self.radii)))
        if len(sizes) == 1:
            return f"{self.disks} of radius {sizes[0]:.15g}"
        word = "and" if len(sizes) == 2 else "to"
        return f"{self.disks} of radii {sizes[0]:.15g} {word} {sizes[-1]:.15g}"

    def _box(self) -> tuple[str, str]:
        (width, _), (tilt, height) = (map(float, vector) for vector in self.box)
        if self.length is not None:
            return "Box length", f"{width:.15g}"
        if not tilt:
            return "Box lengths", f"{width:.15g} × {height:.15g}"
        return "Cell vectors", f"({width:.15g}, 0) and ({tilt:.15g}, {height:.15g})"

    def _rattlers(self) -> str:
        if len(self.rattlers) in (0, self.disks):
            return "all disks" if self.rattlers else "none"
        names = ", ".join(map(str, self.rattlers[:_LISTED])) + ", …" * (
            len(self.rattlers) > _LISTED
        )
        return f"{len(self.rattlers)} (counted from 0: {names})"

    def _critical_range(self) -> str:
        if not (move := self.escape_move):
            return "none: " + ("no disk has room" if self.locally_stable else "not locally stable")
        if not move.range:
            return "below 1e-308"
        return (
            f"{move.range:.6g}: disk {move.disk} (counted from 0) moves by "
            f"({move.move[0]:.6g}, {move.move[1]:.6g})"
        )

    def __repr__(self) -> str:
        together = {True: "stable", False: "not stable", None: _UNDECIDED}
        backbone = {True: "collectively stable", False: "not collectively stable", None: _UNDECIDED}
        opening = {
            True: "yes, some motion opens every contact"
            if self.contacts
            else "yes, it has no contact",
            False: "no, repulsive forces can balance at the contacts",
            None: _UNDECIDED,
        }
        rows: list[tuple[str, Any]] = [
            ("Disks", self._disks()),
            self._box(),
            ("Decimal places", self.digits),
            ("Density", f"{self.density:.6f}"),
            ("Closest centres", f"{self.min_distance:.15g}"),
            ("Contacts", self.contacts),
            ("Locally stable", "yes" if self.locally_stable else "no"),
            ("Collectively", together[self.collectively_stable]),
            ("Rattlers", self._rattlers()),
            (
                "Backbone",
                backbone[self.backbone_stable] if len(self.rattlers) < self.disks else "none",
            ),
            ("Opens", opening[self.opens]),
            ("Deficit angle", f"{self.deficit_angle or 0:.6g}°"),
            ("Critical range", self._critical_range()),
        ]
        return "\n".join(f"{name + ':':18}{value}" for name, value in rows)


def critical_range(packing: Packing) -> float | None:
    """Return the range δ_c below which Metropolis with the square set cannot move any disk.

    It is a length in the packing's units. It is None if the packing is not locally stable, or if no
    disk has a free place within the largest diameter.
    """
    check_packing(packing)
    move = escape_move(packing)
    return move.range if move else None


def inspect(packing: Packing) -> Inspection:
    """Find the density, contacts, rattlers, stability and critical range of a configuration.

    The disks must not overlap. The result prints as a summary. Its lengths are in the packing's
    units, its angles are in degrees, and disks are counted from 0.
    """
    check_packing(packing)
    deficit = deficit_angle(packing)
    if has_zero_deficit(packing):
        warnings.warn(
            f"the widest opening angle is 180° as far as {packing.digits} decimal places tell, so "
            "the configuration counts as not locally stable. More digits could change that.",
            Notice,
            stacklevel=2,
        )
    notice_near_contacts(packing)
    move, stable_backbone = escape_move(packing), is_backbone_stable(packing)
    with arithmetic(30):
        distance = 2.0 if exact_recipe(packing) else float(closest_pair(packing).squared.sqrt())
    return Inspection(
        disks=packing.disks,
        length=packing.length if packing.in_square else None,
        radius=packing.radius if packing.equal_disks else None,
        digits=packing.digits,
        density=packing.density,
        contacts=len(contacts(packing)),
        locally_stable=is_locally_stable(packing, deficit),
        deficit_angle=deficit,
        critical_range=move.range if move else None,
        escape_move=move,
        min_distance=distance,
        collectively_stable=is_collectively_stable(packing),
        radii=packing.radii,
        box=packing.box,
        rattlers=list(rattlers(packing)),
        backbone_stable=stable_backbone,
        opens=not stable_backbone and opens(packing),
    )
