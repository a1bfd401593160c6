"""The top of the page: how the run ended, its warnings, and its main figures."""

from collections.abc import Iterator
from html import escape

import numpy as np

from parfv.results.files import SUCCEEDED
from parfv.results.page import charts
from parfv.results.page.reading import Results
from parfv.results.published import beside
from parfv.results.quantities import Units, headline


def verdict(results: Results, units: Units) -> Iterator[str]:
    summary, run = results.summary, results.run
    status = summary.get("status", "still running, or killed")
    facts = f"{run['cells']:,} cells on {run['ranks']} rank{'s' * (run['ranks'] > 1)}"
    if summary:
        count = summary["steps" if results.transient else "iterations"]
        facts += f", {count:,} {'step' if results.transient else 'iteration'}{'s' * (count != 1)}"
        facts += f" in {summary['seconds']['total']:.3g} s"
    if (y := summary.get("y_plus")) and None not in y.values():
        facts += f". y⁺ is {y['mean']:.3g} on average, and from {y['min']:.3g} to {y['max']:.3g}"
    name = escape(status.replace("-", " ").capitalize())
    mood = "good" if status in SUCCEEDED else "bad"
    yield f'<p class="verdict {mood}"><b>{name}</b>: {facts}.</p>'
    for text in filter(None, [summary.get("message"), *(summary or run).get("warnings", [])]):
        yield f'<p class="warn">{escape(text)}</p>'
    cards = [card for name in run["case"]["report"] for card in _cards(results, name, units)]
    if cards:
        yield f'<div class="cards">{"".join(cards)}</div>'
        yield '<p class="hint">The mesh\'s own error is not included: parfv study measures it.</p>'


def _cards(results: Results, name: str, units: Units) -> Iterator[str]:
    columns = results.summary.get("reports", {}).get(name, {})
    published = results.run["case"]["report"][name]["published"]
    sampled = published and "x" in columns  # then the rest are beside the point
    for column in dict.fromkeys(
        [*headline(columns) * (not sampled), *filter(columns.get, published)]
    ):
        if np.size(columns[column]) != 1 or (last := np.ravel(columns[column])[0]) is None:
            return
        value, error, meaning = _estimate(results, name, column, last)
        digit = 10.0 ** (int(f"{value:.4e}".partition("e")[2]) - 4)  # the last that is shown
        figure = f"{value:#.5g}".rstrip(".") + f" ± {max(error, digit):.1g}" * (error >= 0)
        title = f"{name}: {charts.label(column, units).partition(' [')[0]}"
        notes = (meaning, beside(value, published.get(column)))
        yield (
            f"<div>{escape(title)}<b>{figure} {units(column)}</b>"
            f"{''.join(f'<small>{note}</small>' for note in notes)}</div>"
        )


def _estimate(results: Results, name: str, column: str, last: float) -> tuple[float, float, str]:
    """The value, its uncertainty or NaN, and what that is."""
    summary = results.summary
    found = summary.get("statistics", {}).get(name, {}).get(column, {})
    if not results.transient:
        if (error := summary.get("uncertainty", {}).get(name, {}).get(column)) is None:
            return last, np.nan, "mean of the last iterations" * bool(found)
        return (
            last,
            error,
            "mean, ± what a longer run may move" if found else "± the error of iteration",
        )
    fluctuates = "frequency" in found or "average_from" in results.run["case"]["output"]
    if fluctuates and found.get("confidence"):  # Otherwise the value may still be on its way.
        return found["mean"], found["confidence"], "mean, with its 95% interval"
    return last, np.nan, f"at t = {summary['time']:g} s"
