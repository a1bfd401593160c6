from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.benchmarks import (  # noqa: E402
    cluster,
    convergence,
    first_run,
    inputs,
    meshes,
    network,
    resolved,
    results,
    steady,
    turbulent,
    unsteady,
)

STUDIES = [
    steady.time_to_answer,
    steady.long_races,
    steady.iteration_cost,
    steady.mesh_size,
    steady.rank_count,
    steady.hard_flows,
    steady.overheads,
    first_run.first_run,
    steady.many_runs,
    unsteady.marching,
    resolved.large_eddies,
    convergence.convergence,
    convergence.safeguards,
    convergence.intervals,
    turbulent.turbulent_answers,
    turbulent.motorbike_race,
    turbulent.refinement,
    turbulent.turbulent_ranks,
    turbulent.second_order,
    turbulent.turbulent_step,
    turbulent.preconditioners,
    meshes.reading,
    inputs.many_patches,
    inputs.refusals,
    results.polar,
    results.report_page,
    cluster.second_rank,
    cluster.large_runs,
    network.cycle_traffic,
    network.efficiency_model,
    network.two_hosts,
]
raise SystemExit(tables.main(STUDIES, "docs/performance.md"))
