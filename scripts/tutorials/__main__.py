from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.tutorials import compare  # noqa: E402

raise SystemExit(tables.main([compare.tutorials, compare.refused_tutorials], "docs/openfoam.md"))
