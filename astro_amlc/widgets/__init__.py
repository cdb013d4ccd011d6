"""The interactive notebook panel."""

from .panel import FitPanel

__all__ = ["FitPanel"]
