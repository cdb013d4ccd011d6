"""Quantities derived from a fit: columns, equivalent widths, velocity widths and limits."""

from .apparent import ApparentProfile
from .limits import UpperLimit, upper_limit

__all__ = ["ApparentProfile", "UpperLimit", "upper_limit"]
