"""Figures of fits. Matplotlib is imported only when one is drawn."""

from .fit_figure import plot_fit
from .pages import Pages
from .stack_figure import plot_stack
from .systems_figure import plot_systems

__all__ = ["Pages", "plot_fit", "plot_stack", "plot_systems"]
