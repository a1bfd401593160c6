from parfv.parallel import launcher

launcher.prepare_environment()

from scripts import tables  # noqa: E402
from scripts.validations import methods, orders, published  # noqa: E402

STUDIES = [
    published.steady_cases,
    orders.flow_order,
    orders.scheme_order,
    methods.boundedness,
    methods.algorithms,
    methods.face_coefficients,
]
raise SystemExit(tables.main(STUDIES, "docs/validation.md"))
