"""What the library raises and warns."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class Notice(UserWarning):
    """Something that the user should know about a result that is still valid."""
