"""The library's error and its warning."""

from enum import IntEnum


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class Notice(UserWarning):
    """The result is valid, but there is something that you should know about it."""


class Fault(IntEnum):
    """What can be wrong with a sampler's step, in either engine. The last is reported first."""

    OVERLAP = 1
    NO_DISK = 2
    TOO_FAR = 3
    NOT_FINITE = 4
    TOO_MANY = 5

    def error(self, name: str, reach: float) -> InputError:
        what = {
            Fault.OVERLAP: "that made two disks overlap. Test a move with `fits`, or end it within "
            "a `flight`",
            Fault.NO_DISK: "that shifted a disk which does not exist. A flight that meets none has "
            "the target −1",
            Fault.TOO_FAR: f"with a shift that exceeds its reach of {reach:g}. Give a longer "
            "reach, or shorten the shift",
            Fault.NOT_FINITE: "with a shift that is not finite. Check its function",
            Fault.TOO_MANY: "that called `moved` again and again in a `while_loop`. Use a loop of "
            "fixed length, or make one move a step and keep the rest in the state",
        }
        return InputError(f"{name} made a step {what[self]}.")
