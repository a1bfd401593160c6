"""Installing as a user would, outside the checkout."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from parfv import shipped
from parfv.results.files import SUCCEEDED
from scripts.tables import Row, scratch, verdict
from tests.running import ROOT, unlaunched


def installation() -> Iterator[Row]:
    """It installs the last commit. Unsteady cases are cut short by a wall-time limit."""
    home = scratch("installed")
    environment = {name: value for name, value in unlaunched().items() if name != "PYTHONPATH"}

    def shell(command: str, folder: Path) -> subprocess.CompletedProcess[str]:
        path = {"PATH": f"{folder}/venv/bin{os.pathsep}{os.environ['PATH']}"}
        return subprocess.run(
            command, shell=True, cwd=folder, env=environment | path, capture_output=True, text=True
        )

    url = f"git+{ROOT.resolve().as_uri()}"
    shell(f"{sys.executable} -m pip wheel --no-deps {url}", home).check_returncode()
    wheel = str(next(home.glob("*.whl")))
    [command] = re.findall("^pip install .*", (ROOT / "README.md").read_text(), re.MULTILINE)
    for name, source, examples in (
        ("A wheel", wheel, shipped.names()),
        ("A git URL", url, ["cylinder"]),
    ):
        (folder := home / name.split()[1]).mkdir()
        shell(f"{sys.executable} -m venv venv", folder).check_returncode()
        shell(command.replace("SOURCE", source), folder).check_returncode()
        failed = []
        for example in examples:
            steps = f"parfv new --example {example}"
            unsteady = "[time]" in (shipped.example(example) / "case.toml").read_text()
            steps += f" && parfv run {example} -n 2" + " --set output.wall_time=20" * unsteady
            drawn = shell(f"{steps}; parfv plot {example}", folder)
            summary = folder / example / "results/summary.json"
            found = json.loads(summary.read_text()) if summary.exists() else {}
            ended = found.get("status") in SUCCEEDED or found.get("steps")
            failed += [example] * bool(drawn.returncode or not ended or found["ranks"] != 2)
        text = f"{len(examples) - len(failed)} of {len(examples)} {', '.join(failed)}".strip()
        yield {
            "From": name,
            "Examples that run on 2 ranks, and are plotted": verdict(text, not failed),
        }
