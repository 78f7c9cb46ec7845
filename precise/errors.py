"""The library's error and its warning."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class Notice(UserWarning):
    """The result is valid, but there is something that you should know about it."""
