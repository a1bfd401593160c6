from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.benchmarks import bandwidth, steady, unsteady  # noqa: E402

STUDIES = [
    steady.time_to_answer,
    steady.iteration_cost,
    steady.mesh_size,
    steady.rank_count,
    steady.hard_flows,
    steady.overheads,
    unsteady.marching,
    bandwidth.bandwidth,
]
raise SystemExit(tables.main(STUDIES, "docs/performance.md"))
