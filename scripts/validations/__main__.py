from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.validations import (  # noqa: E402
    cluster,
    conservation,
    foreign,
    installed,
    methods,
    orders,
    published,
    resolved,
    turbulent,
    unsteady,
)

STUDIES = [
    published.steady_cases,
    orders.flow_order,
    orders.scheme_order,
    orders.taylor_couette,
    conservation.balances,
    methods.boundedness,
    methods.algorithms,
    methods.face_coefficients,
    unsteady.order_in_time,
    conservation.pipe_start_up,
    unsteady.shedding,
    unsteady.square_cylinder,
    unsteady.marched_cavities,
    unsteady.taylor_green_vortex,
    unsteady.endurance,
    turbulent.turbulent_flows,
    turbulent.turbulent_friction,
    conservation.rough_pipes,
    conservation.tetrahedral_friction,
    resolved.les_channel,
    resolved.les_vortex,
    resolved.hot_gas,
    resolved.density_order,
    foreign.nasa_convergence,
    foreign.nasa_values,
    foreign.other_cases,
    foreign.motorbike,
    cluster.many_ranks,
    cluster.four_hosts,
    installed.installation,
]
raise SystemExit(tables.main(STUDIES, "docs/validation.md"))
