"""Showing a run: one live line on a terminal, and plain lines in a batch log."""

import logging
import math
import os
import shutil
import sys
import time
from typing import Any

import numpy as np

from parfv.cli.main import TERMINAL
from parfv.results.published import beside
from parfv.results.quantities import headline
from parfv.results.reports import Columns, Report, rows_of
from parfv.solvers.progress import Step

_BAR = 10
_SHORT = {"drag_coefficient": "Cd", "lift_coefficient": "Cl"}


class Display(logging.Handler):
    """Also shows what the solver logs."""

    def __init__(self, silent: bool, tolerance: float, end: float | None) -> None:
        """`end` is the last time of a transient run."""
        super().__init__()
        self._silent, self._tolerance, self._end = silent, max(tolerance, 1e-16), end
        self.word = "step"  # for what is counted
        self._live = os.environ.get(TERMINAL) == "1"
        self._compiled_at = -math.inf
        self._shown_at, self._last, self._unshown = -math.inf, "", False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO:
            self.say(record.getMessage())
        elif record.levelno == logging.DEBUG and self._live and not self._silent:
            print(f"{record.getMessage():<60.60}", end="\r", flush=True)  # the next line covers it
        elif record.levelno == logging.DEBUG and time.monotonic() - self._compiled_at > 10:
            self._compiled_at = time.monotonic()
            self.say(record.getMessage())

    def say(self, text: str) -> None:
        """Print a line that stays, after the newest progress."""
        if self._silent:
            return
        if self._live and self._last:
            print(f"\r{self._last}\033[K")
        elif self._unshown:
            print(self._last)
        self._last, self._unshown = "", False
        print("\033[K" * self._live + text, flush=True)

    def progress(
        self,
        iteration: int,
        residuals: dict[str, float],
        readings: dict[str, Columns],
        step: Step | None = None,
    ) -> None:
        if self._silent:
            return
        form = "<9.6g" if self._end else ".1e"
        values = [f"{name} {value:{form}}" for name, value in residuals.items()]
        count, reports = f"{self.word} {iteration:<5}", _briefly(readings)
        self._last, now = f"{count} {'  '.join(values)}{_kind(step)}{reports}", time.monotonic()
        if self._live:
            if now - self._shown_at > 0.05:
                room = shutil.get_terminal_size().columns - 1
                bar = f"[{'#' * round(_BAR * self._share_done(residuals)):.<{_BAR}}] "
                chief = values[0 if self._end else int(np.argmax(list(residuals.values())))]
                short = f"{count} {chief}{reports}"
                lines = (bar + self._last, self._last, bar + short)
                line = next((line for line in lines if len(line) <= room), short[:room])
                sys.stdout.write(f"\r{line}\033[K\r")
                sys.stdout.flush()
                self._shown_at = now
            return
        stride = 10 ** max(len(str(iteration)) - 2, 0)
        self._unshown = iteration % stride > 0 and now - self._shown_at < 10
        if not self._unshown:
            print(self._last, flush=True)
            self._shown_at = now

    def _share_done(self, values: dict[str, float]) -> float:
        if self._end:
            return values["t"] / self._end
        worst = min(max(*values.values(), self._tolerance), 1)
        return math.log(worst) / math.log(min(self._tolerance, 0.5))


def _kind(step: Step | None) -> str:
    """A segregated iteration is always of the same kind, and has neither number."""
    if not step or math.isnan(step.linear_residual):
        return ""
    cfl = "" if math.isnan(step.cfl) else f"  CFL {step.cfl:.3g}"
    return f"  | {step.kind}{cfl}  linear {step.linear_residual:.2f}"


def _briefly(readings: dict[str, Columns]) -> str:
    parts = []
    for name, columns in readings.items():
        shown = (f"{_SHORT.get(c, c)} {np.ravel(columns[c])[0]:.5g}" for c in headline(columns))
        parts.append(f"  | {name}: {'  '.join(shown)}")
    return "".join(parts)


def describe_report(
    name: str,
    report: Report,
    columns: Columns,
    statistics: dict[str, dict[str, float]],
    uncertainty: dict[str, float],
) -> str:
    """A report's values, beside the published ones where the case gives them."""
    rows = rows_of(columns)
    lines = [f"{name}: {rows} points, in {name}.csv" if rows > 1 else f"{name}:"]
    for column, values in columns.items():
        published: Any = report.published.get(column)
        if rows == 1:
            line = f"  {column:<18}{np.ravel(values)[0]:>13.6g}"
            if column in uncertainty:
                line += f" ± {uncertainty[column]:.2g}"
            if published is not None:
                line += f"   {beside(np.ravel(values)[0], published)}"
            lines.append(
                line + "".join(f"   {k} {v:.6g}" for k, v in statistics.get(column, {}).items())
            )
        elif published is not None:
            gap = abs(np.subtract(values, published)).max()
            lines.append(f"  {column}: at most {gap:.3g} from the published values")
    return "\n".join(lines + [f"  published by {report.source}"] * bool(report.source))


def table(rows: list[dict[str, Any]]) -> str:
    """Rows with the same keys, in aligned columns."""
    cells = [[key.replace("_", " ") for key in rows[0]]]
    cells += [[cell_text(value) for value in row.values()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
