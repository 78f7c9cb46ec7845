"""An error for the number of a disk or of a run."""

from precise import InputError


class OutOfRange(InputError, IndexError):
    """There is no disk or run of this number. Programs may catch it as either kind of error."""
