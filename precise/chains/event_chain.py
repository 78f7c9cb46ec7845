"""Event-chain Monte Carlo (section 3.1.2 of the paper)."""

from collections.abc import Callable, Sequence
from math import hypot, inf
from typing import NamedTuple

from precise.chains import rules
from precise.chains.arithmetic import Draw, Mpf, Number, Real, Vector, exact, positive
from precise.chains.custom import Rule
from precise.chains.disks import Disks
from precise.chains.flight import FreePaths, fly
from precise.errors import InputError

KINDS = ("straight", "reflective", "forward", "newtonian")

RING, WATCHED = 8, 2**14  # A chain is trapped if only 8 disks have moved in so many events.
_COINCIDENT = 1e-9  # With this tolerance twenty chains of 0.1 last 2.0, whatever the rounding.


class Event(NamedTuple):
    """Disk `active` flew for `time`, then hit `target` or, if that is None, ended its chain."""

    active: int
    target: int | None
    time: Mpf


class State(NamedTuple):
    """A chain in progress. Newtonian chains need `velocities`, which include the active disk's."""

    active: int
    velocity: tuple[Real, Real]
    velocities: Sequence[tuple[Real, Real]] | None = None
    time_to_end: Real | None = None  # By default a whole chain time.


class EventChain:
    """An event chain that moves `disks` in place. It starts from `state`, or else at random.

    `kind` is one of `KINDS`, or a `Rule`.
    Straight chains alternate +x and +y, unless `turn` is "random" or degrees counter-clockwise.
    `refresh` is the probability that a Newtonian collision redraws the stopped disk's velocity.
    """

    timed = True
    active: int
    _velocity: Vector

    def __init__(
        self,
        disks: Disks,
        kind: str | Rule,
        draw: Draw,
        chain_time: Real | None = None,
        turn: Real | None = None,
        refresh: Real = 0,
        *,
        state: State | None = None,
    ) -> None:
        _check(kind, turn, refresh)
        self.disks = disks
        self.kind = kind
        self._carried = kind.disk_velocities if isinstance(kind, Rule) else kind == "newtonian"
        self.events = 0
        self.gridlocked = False  # Whether the latest mean free path was lost in rounding.
        self.last_active: dict[int, int] = {}  # The event count at each disk's latest flight.
        self.after_step: Callable[[], None] | None = None  # It is called after each event.
        self._draw = draw
        self._numbers = numbers = disks.arithmetic
        self._turn = turn if turn in (None, "random") else numbers.number(exact(turn) / 360 % 1)
        self._refresh = numbers.number(refresh)
        self._velocities: list[Vector] = []
        with numbers.scope():
            self._endless = self._chain_time = numbers.from_float(inf)
            if chain_time not in (None, inf):
                self._chain_time = numbers.number(positive("the chain time", chain_time))
            self._paths, self._clock = FreePaths(disks), numbers.from_float(0)
            if state is None:
                self._start_chain(first=True)
            else:
                self._restore(state)

    @property
    def clock(self) -> Mpf:
        """The Monte Carlo time so far."""
        return self._numbers.export(self._clock)

    @property
    def velocity(self) -> tuple[Mpf, Mpf]:
        return self._export(self._velocity)

    @property
    def velocities(self) -> list[tuple[Mpf, Mpf]] | None:
        """Every disk's velocity, or None unless disks carry velocities as in Newtonian ECMC."""
        return [self._export(velocity) for velocity in self._velocities] or None

    @property
    def time_to_end(self) -> Mpf | None:
        return None if self._to_end == inf else self._numbers.export(self._to_end)

    @property
    def is_trapped(self) -> bool:
        """Whether the latest events have only gone round a few disks."""
        moving = sum(event >= self.events - WATCHED for event in self.last_active.values())
        return moving <= RING < len(self.disks) / 2

    def step(self) -> Event:
        """Go to the next event. If there is none, as in an empty channel, raise `InputError`."""
        active = self.active
        with self._numbers.scope():
            time, target = self._move(self._endless)
            if target is None:
                self._end_chain()
        return Event(active, target, self._numbers.export(time))

    def advance(self, time: Real, max_events: float = inf) -> bool:
        """Run for a Monte Carlo time, and stop in mid-flight, before a chain end at that instant.

        Return False if a gridlock comes first, or if `events` reaches `max_events`.
        """
        with self._numbers.scope():
            left = self._numbers.number(positive("the time to advance", time))
            tolerance = _COINCIDENT * min(left, self._chain_time)
            while self.events < max_events and not self.gridlocked:
                if abs(left - self._to_end) <= tolerance:
                    left = self._to_end
                flown, target = self._move(left)
                left -= flown
                if target is None:
                    if left == 0:
                        return True
                    self._end_chain()
        return False

    def _move(self, limit: Number) -> tuple[Number, int | None]:
        """Fly to a collision and carry it out, unless the chain's end or `limit` comes first."""
        time, hit = fly(self.disks, self.active, self._velocity, min(limit, self._to_end))
        self._to_end -= time
        self._clock += time
        self.last_active[self.active] = self.events
        self._paths.add(time * hypot(*self._velocity))
        if hit is None:
            return time, None
        target, contact = hit
        if self.kind != "straight":
            self._velocity = self._target_velocity(target, contact)
        self.active = target
        self._count_event()
        return time, target

    def _target_velocity(self, target: int, contact: Vector) -> Vector:
        numbers, v, draw = self._numbers, self._velocity, self._draw
        distance = numbers.sqrt(contact[0] * contact[0] + contact[1] * contact[1])
        n = contact[0] / distance, contact[1] / distance
        if self.kind == "reflective":
            return rules.reflective(v, n)
        if self.kind == "forward":
            return rules.forward(numbers, v, n, numbers.from_float(draw()))
        velocities = self._velocities
        if isinstance(self.kind, Rule):
            resting = velocities[target] if self._carried else None
            stopped, moving = self.kind.collide(numbers, v, n, resting, draw)
            if self._carried:
                velocities[self.active], velocities[target] = stopped, moving
            return moving
        velocities[self.active], velocities[target] = rules.newtonian(v, velocities[target], n)
        if self._refresh > 0:
            u0, u1, u2 = draw(), draw(), draw()
            if u0 < self._refresh:
                velocities[self.active] = rules.maxwell(numbers, 1, u1, u2)
        return velocities[target]

    def _end_chain(self) -> None:
        self._count_event()
        self._start_chain(first=False)

    def _start_chain(self, first: bool) -> None:
        numbers, draw = self._numbers, self._draw
        self._to_end = self._chain_time
        self.active = int(draw() * len(self.disks))
        if self._carried:
            self._velocities = rules.thermal_velocities(numbers, len(self.disks), draw)
            self._velocity = self._velocities[self.active]
            self._refuse_rest()
        elif self.kind == "straight" and first:
            self._velocity = numbers.from_float(1), numbers.from_float(0)
        elif self.kind != "straight" or self._turn == "random":
            self._velocity = numbers.polar(1, draw())
        elif self._turn is None:
            self._velocity = self._velocity[1], self._velocity[0]
        else:
            (vx, vy), (cos, sin) = self._velocity, numbers.polar(1, self._turn)
            self._velocity = cos * vx - sin * vy, sin * vx + cos * vy

    def _restore(self, state: State) -> None:
        number, count = self._numbers.number, len(self.disks)
        if not 0 <= state.active < count:
            raise InputError(f"the active disk must be 0 to {count - 1}, not {state.active}.")
        self.active = int(state.active)
        self._velocity = number(state.velocity[0]), number(state.velocity[1])
        self._refuse_rest()
        if self._carried:
            if state.velocities is None or len(state.velocities) != count:
                raise InputError(f"a Newtonian state needs the velocities of all {count} disks.")
            self._velocities = [(number(vx), number(vy)) for vx, vy in state.velocities]
            self._velocities[self.active] = self._velocity
        given = state.time_to_end not in (None, inf)
        self._to_end = number(state.time_to_end) if given else self._chain_time
        if self._to_end < 0:
            raise InputError(f"time_to_end must not be negative, not {state.time_to_end}.")

    def _refuse_rest(self) -> None:
        if hypot(*self._velocity) == 0:
            raise InputError(f"the active disk {self.active} is at rest. Give it a velocity.")

    def _count_event(self) -> None:
        self.events += 1
        self._paths.close(self.events)
        self.gridlocked = self._paths.unresolved
        if self.after_step:
            self.after_step()

    def _export(self, vector: Vector) -> tuple[Mpf, Mpf]:
        return self._numbers.export(vector[0]), self._numbers.export(vector[1])


def _check(kind: str | Rule, turn: Real | None, refresh: Real) -> None:
    if isinstance(kind, Rule):
        kind = "custom"
    elif kind not in KINDS:
        raise InputError(f"unknown event chain {kind!r}. Choose one of {', '.join(KINDS)}.")
    if turn is not None and kind != "straight":
        raise InputError(f"{kind} chains take no turn. Leave it out, or use straight chains.")
    if not 0 <= exact(refresh) <= 1:
        raise InputError(f"refresh is a probability, so {refresh} must be between 0 and 1.")
    if exact(refresh) and kind != "newtonian":
        raise InputError(f"{kind} chains take no refresh. Leave it out, or use newtonian chains.")
