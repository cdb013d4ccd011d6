"""The ``astro-amlc`` command."""

from .commands import main

__all__ = ["main"]
