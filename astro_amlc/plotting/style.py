"""What the printed figures and the panel's have in common."""

import numpy as np

# Okabe and Ito's palette, which is safe for colour-blind readers. Line styles differ as well.
TICK_COLORS = ("#007A5A", "#B4588B", "#A87400", "#0072B2", "#000000")
DATA, UNUSED, MODEL, CONTINUUM = "0.15", "0.68", "#D55E00", "#0072B2"
COMPONENT_COLORS = ("#007A5A", "#B4588B", "#2B8CC4", "#A87400", "#5B3FA0")
BLEND, INTERLOPER = "0.35", "#7A1010"
# Inches: one column of a journal, its text, and the height that leaves room for a caption.
COLUMN_WIDTH, PAGE_WIDTH, PAGE_HEIGHT = 3.4, 7.1, 8.8


def component_color(number: int) -> str:
    """Give the colour of a component, the first of which has the number 1."""
    return COMPONENT_COLORS[(number - 1) % len(COMPONENT_COLORS)]


def flux_power(level: float) -> int:
    """Give the power of ten that keeps the labels of a flux axis short."""
    return 0 if 0.01 <= level < 1e4 else int(np.floor(np.log10(level)))
