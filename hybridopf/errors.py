"""The one error that a user can cause."""


class InputError(ValueError):
    """A case, table or option that cannot be used. The message names the cause and the remedy."""
