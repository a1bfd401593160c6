"""The turbulence models, against measurements and simulations."""

import json
from collections.abc import Iterator

from scripts.tables import Row, scratch, verdict
from scripts.validations.published import row
from tests import meshes
from tests.problems import (
    dean,
    friction,
    gnielinski,
    heated_duct,
    nusselt,
    prandtl,
    reattachment,
    shipped,
    through,
    turbulent_duct,
)
from tests.running import changed, meshed, parfv, solve, write_case

_SST, _K_EPSILON = "k-omega-sst", "k-epsilon"


def turbulent_flows() -> Iterator[Row]:
    for nominal, reynolds, bulk in ((395, 13764, 17.545), (590, 21907, 18.654)):
        found = (2 / friction(solve(turbulent_duct(_SST, reynolds, 0.5)))) ** 0.5
        yield row(f"Channel, Re_τ {nominal}, SST, y⁺ 0.5", "bulk speed over u_τ", found, bulk, 0.03)
    for model, y_plus in ((_SST, 1), (_SST, 40), (_K_EPSILON, 40)):
        found = nusselt(solve(heated_duct(model, 1e5, y_plus)), 1e5)
        yield row(f"Heated pipe, Re 1e5, `{model}`, y⁺ {y_plus}", "Nu", found, gnielinski(1e5), 0.1)
    floor = solve(shipped("backward-step")).reports["floor"]
    yield row(
        "`backward-step`, SST",
        "reattachment",
        reattachment(floor["x"], floor["shear_x"]),
        6.26,
        0.08,
    )
    for model in (_SST, _K_EPSILON):
        case = through(meshed(meshes.bend, 0.14), 1e-5, [1, 0, 0])
        report = {"wall": {"type": "force", "boundary": "wall"}}
        folder = write_case(
            scratch("bend"), changed(case, turbulence={"model": model}, report=report)
        )
        one, four = (json.loads(parfv("run", folder, "--json", "-n", n).stdout) for n in (1, 4))
        cycles = verdict(
            f"{one['iterations']} and {four['iterations']} iterations",
            one["status"] == four["status"] == "converged",
        )
        forces = (run["reports"]["wall"]["fx"] for run in (four, one))
        yield row(
            f"Bend, `{model}`, {cycles}",
            "force on 4 ranks, against 1",
            next(forces),
            next(forces),
            1e-4,
        )


def turbulent_friction() -> Iterator[Row]:
    for pipe in (False, True):
        for reynolds in (5e4, 1e5, 1e6):
            law = prandtl(reynolds) / 4 if pipe else dean(reynolds)

            def error(model: str, y_plus: float, given: tuple = (reynolds, pipe, law)) -> float:
                return (
                    friction(solve(turbulent_duct(model, given[0], y_plus, given[1]))) / given[2]
                    - 1
                )

            errors = {f"SST, y⁺ {y}": error(_SST, y) for y in (1, 3, 5, 10, 30, 100)}
            spread = (1 + max(errors.values())) / (1 + min(errors.values())) - 1
            errors["k-ε, y⁺ 40"] = error(_K_EPSILON, 40)
            cells = {name: verdict(f"{e:+.1%}", abs(e) < 0.07) for name, e in errors.items()}
            name = f"{'Pipe' if pipe else 'Channel'}, Re {reynolds:.0e}".replace("e+0", "e")
            yield {"Duct": name} | cells | {"SST's spread": verdict(f"{spread:.1%}", spread < 0.07)}
