"""What is to be done to each spectrum of a survey: a fit, or a search."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .inputs import Item
from .rows import Column, SurveyRows

Work = Callable[[Sequence[Item]], SurveyRows]


class Task(NamedTuple):
    """All that the driver needs to know of it.

    Attributes
    ----------
    work : callable
        Gives a batch's rows. It is sent to the workers.
    format : str
        The name under which a folder keeps such rows.
    settings : dict
        What must not change while a folder is being filled.
    columns : list
        Those that the table has even if every row fails.
    """

    work: Work
    format: str
    settings: dict[str, Any]
    columns: list[Column]
