"""One HTML file that needs no network, and the folder of pictures beside it.

Everything from the user is escaped. Only the page's own scripts run, and they can fetch nothing.
"""

import base64
import hashlib
import json
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from parfv.atomic import replacing
from parfv.results.files import remove
from parfv.results.page import figures
from parfv.results.page.charts import Panel
from parfv.results.page.ownership import (
    GENERATOR,
    PAGE,
    PICTURES,
    SOFTWARE,
    page_files,
    refuse_foreign_page,
)

_SCRIPTS = ("raster.js", "fields.js", "walls.js", "page.js")


class Document:
    def __init__(self, folder: Path) -> None:
        refuse_foreign_page(folder)
        self._pictures = folder / PICTURES
        self._stale = page_files(folder) - {folder / PAGE}  # The pictures not yet drawn again.
        # The names that are taken, at first by the user's own pictures.
        self._names = {p.stem.lower() for p in set(self._pictures.glob("*.png")) - self._stale}
        self.data: dict[str, Any] = {"panels": []}  # for the scripts

    def chart(self, title: str, panels: list[Panel]) -> str:
        """Returns the place in which the scripts draw it."""
        if not panels:
            return ""
        self.picture(title, figures.chart(panels))
        known = self.data["panels"]
        known += panels
        places = range(len(known) - len(panels), len(known))
        return f'<div class="chart">{"".join(f"<div id=panel-{i}></div>" for i in places)}</div>'

    def picture(self, title: str, figure: Figure) -> None:
        stem = re.sub(r"[^\w-]+", "-", title, flags=re.ASCII).strip("-")[:80]
        while stem.lower() in self._names:
            stem += "_"
        self._names.add(stem.lower())
        self._pictures.mkdir(exist_ok=True)
        path = self._pictures / f"{stem}.png"
        self._stale.discard(path)
        with replacing(path) as temporary:
            figure.savefig(temporary, format="png", dpi=100, metadata={"Software": SOFTWARE})

    def write(self, title: str, sections: Iterable[str]) -> Path:
        with _drawing():
            body = "\n".join(sections)
        own = files(__package__)
        scripts = [
            files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8"),
            "".join(own.joinpath(name).read_text("utf-8") for name in _SCRIPTS),
        ]
        hashes = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
        allowed = " ".join(f"'sha256-{each}'" for each in hashes)
        data = json.dumps(self.data, default=_packed).replace("<", "\\u003c")
        text = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            f'{GENERATOR}<meta name="viewport" content="width=device-width">'
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; '
            f"img-src data: blob:; style-src 'unsafe-inline'; script-src {allowed}\">"
            f"<title>{escape(title)}</title>"
            f"<style>{own.joinpath('page.css').read_text('utf-8')}</style></head>\n"
            f'<body>{body}\n<script type="application/json" id="data">{data}</script>\n'
            f"{''.join(f'<script>{script}</script>' for script in scripts)}</body></html>\n"
        )
        remove(self._stale, self._pictures.parent)
        with replacing(path := self._pictures.with_name(PAGE)) as temporary:
            temporary.write_text(text, "utf-8", "replace")
        return path


def table(heading: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in heading)] * bool(heading)
    for first, *rest in rows:
        lines.append(f"<th>{escape(first)}</th>" + "".join(f"<td>{escape(c)}</td>" for c in rest))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


@contextmanager
def _drawing() -> Iterator[None]:
    settings: Any = {"axes.formatter.limits": (-3, 4), "text.parse_math": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings(action="ignore"):
        yield


def _packed(value: Any) -> Any:
    """An array's bytes are sorted by their place in a number, which then compress well."""
    if not isinstance(value, np.ndarray):
        return vars(value)
    flat = np.ascontiguousarray(value, value.dtype.newbyteorder("<")).ravel()
    data = zlib.compress(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes(), 4)
    return {"packed": base64.b64encode(data).decode(), "type": value.dtype.name}
