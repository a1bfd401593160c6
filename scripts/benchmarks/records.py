"""Figures that are measured once, and kept in a JSON file beside the benchmarks."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

Entry = dict[str, Any]


class Records:
    """To have an entry measured again, delete its line from the file."""

    def __init__(self, name: str, folder: Path = Path(__file__).parent) -> None:
        self._path = folder / f"{name}.jsonl"

    def get(self, key: str, measure: Callable[[], Entry]) -> Entry:
        """The entry of this key, which is measured and added if there is none."""
        lines = self._path.read_text("utf-8").splitlines() if self._path.exists() else []
        entries: dict[str, Entry] = dict(json.loads(line) for line in lines if line.strip())
        if key not in entries:
            entries[key] = measure()
            with self._path.open("a", encoding="utf-8") as file:
                print(json.dumps([key, entries[key]], ensure_ascii=False), file=file)
        return entries[key]
