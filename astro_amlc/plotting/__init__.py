"""Figures of fits. Matplotlib is imported only when one is drawn."""

from .fit_figure import plot_fit

__all__ = ["plot_fit"]
