from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.benchmarks import bandwidth, cluster, meshes, resolved, steady, turbulent, unsteady  # noqa: E402

STUDIES = [
    steady.time_to_answer,
    steady.iteration_cost,
    steady.mesh_size,
    steady.rank_count,
    steady.hard_flows,
    steady.overheads,
    steady.many_runs,
    unsteady.marching,
    resolved.large_eddies,
    turbulent.turbulent_answers,
    turbulent.motorbike_race,
    turbulent.refinement,
    turbulent.turbulent_ranks,
    turbulent.second_order,
    turbulent.turbulent_step,
    meshes.reading,
    cluster.large_runs,
    cluster.efficiency_model,
    bandwidth.bandwidth,
]
raise SystemExit(tables.main(STUDIES, "docs/performance.md"))
