import re

from tests.running import ROOT

ROOMS = [
    "errors",
    "arrays",
    "atomic",
    "text",
    "expression",
    "kernels",
    "mesh",
    "parallel",
    "linear",
    "fv",
    "physics",
]
ROOMS += ["solvers", "results", "case", "cli", "__init__", "__main__"]


def imports(path):
    return re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text(), re.MULTILINE)


def test_imports_run_one_way():
    for path in (ROOT / "parfv").rglob("*.py"):
        room = path.relative_to(ROOT / "parfv").parts[0].removesuffix(".py")
        for module in imports(path):
            if module.startswith("parfv."):
                assert ROOMS.index(module.split(".")[1]) <= ROOMS.index(room), (path, module)
            assert room == "linear" or not module.startswith("petsc4py"), path


def test_partition_stands_alone():
    used = [module for path in (ROOT / "partition").glob("*.py") for module in imports(path)]
    assert used and not [module for module in used if module.startswith("parfv")]
