"""Quantities derived from a fit: columns, equivalent widths, velocity widths and limits."""

__all__: list[str] = []
