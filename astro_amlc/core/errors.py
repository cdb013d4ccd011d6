"""The package's own exception and warning classes."""

__all__ = ["AmlcError", "AmlcWarning"]


class AmlcError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class AmlcWarning(UserWarning):
    """Input that can be used, but may not mean what was intended."""
