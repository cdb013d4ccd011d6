"""The button that searches the whole spectrum, and the list of what it finds."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as w

import astro_amlc as am

from ..binding import Binding
from ..runner import JobQueue, Ticket
from ..session import Session
from ..style import classed

_IDLE = "Find systems"


class Candidates:
    """Runs `find_systems` beside whatever the fit's page is computing.

    Parameters
    ----------
    arguments : callable
        Gives the data and the keywords of the search.
    on_choice : callable
        Is given the redshift and the name of the line by which the chosen candidate was found.

    Attributes
    ----------
    button, widget : widget
    """

    def __init__(
        self,
        session: Session,
        arguments: Callable[[], tuple[Any, dict[str, Any]]],
        on_choice: Callable[[float, str], None],
    ) -> None:
        self._session, self._arguments, self._on_choice = session, arguments, on_choice
        self._binding = Binding(session)
        self._queue = JobQueue(session.lock, self._fail)
        self._rows: list[Any] = []
        tip = "Search the whole spectrum for doublets, Fe II and damped H I"
        self.button = self._binding.button(_IDLE, "find-systems", tip, self._start_or_stop)
        self.widget = classed(w.Select(layout={"display": "none"}), "candidates")
        self.widget.tooltip = "The candidates. A percentage is the probability of a doubtful one."
        self._binding.on_change(self.widget, self._choose)
        self.button.observe(lambda _: self._queue.cancel(), "comm")

    def deselect(self) -> None:
        """Let go of the chosen candidate, so that it can be chosen again."""
        with self._binding.syncing():
            self.widget.index = None

    def _start_or_stop(self) -> None:
        if self._queue.busy:
            self._queue.cancel()
            self.button.description = _IDLE
        else:
            self._queue.submit(partial(self._search, *self._arguments()))
            self.button.description = "Stop (0 s)"

    def _search(self, data: Any, keywords: dict[str, Any], ticket: Ticket) -> None:
        start = time.monotonic()

        def callback(*_: Any) -> None:
            with ticket.publishing():
                self.button.description = f"Stop ({time.monotonic() - start:.0f} s)"

        table = am.find_systems(data, progress=False, callback=callback, **keywords)
        with ticket.publishing():
            self.button.description = _IDLE
            self._session.request(partial(self._list, table))

    def _fail(self, error: Exception) -> None:
        def report() -> None:
            raise error

        self.button.description = _IDLE
        self._session.request(report)

    def _list(self, table: Any) -> str | None:
        """List the surest first and, among those that are sure, the strongest."""
        self._rows = sorted(
            table, key=lambda row: (-round(row["probability"], 2), -row["equivalent_width"])
        )
        with self._binding.syncing():
            self.widget.options = [(_describe(row), k) for k, row in enumerate(self._rows)]
        self.widget.layout.display = None if self._rows else "none"
        if not self._rows:
            return "The search found no system. Click a line and name it, or type a redshift."
        with self._binding.syncing():
            self.widget.index = 0
        return self._choose(0)

    def _choose(self, index: int | None) -> str | None:
        if index is None:
            return None
        row = self._rows[index]
        self._on_choice(float(row["z"]), str(row["transition"]))
        flags = str(row["flags"]).replace(",", ", ")
        return f"The listed log N is only a guide: its fit is flagged {flags}." if flags else None


def _describe(row: Any) -> str:
    doubt = f" ({row['probability']:.0%})" if row["probability"] < 0.995 else ""
    limit = "> " if "lower_limit" in row["flags"] else ""
    column = f", log N {limit}{row['logN']:.1f}" if math.isfinite(row["logN"]) else ""
    return f"z {row['z']:.4f}  {row['ion']}{column}{doubt}"
