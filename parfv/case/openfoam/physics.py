"""The application, the fluid, its turbulence, the time and the first fields."""

import string
from typing import Any

import numpy as np

from parfv.case.openfoam import values
from parfv.case.openfoam.folder import Folder
from parfv.case.openfoam.values import unsupported
from parfv.foamfile.entries import Entry

_STEADY = (
    "simpleFoam",
    "porousSimpleFoam",
    "SRFSimpleFoam",
    "buoyantBoussinesqSimpleFoam",
    "boundaryFoam",
)
LAMINAR = ("icoFoam", "nonNewtonianIcoFoam")  # they read no turbulence, frames or sources
NO_FLOW = ("laplacianFoam", "scalarTransportFoam")
_MARCHED = (
    "pimpleFoam",
    "pisoFoam",
    "SRFPimpleFoam",
    "buoyantBoussinesqPimpleFoam",
    "incompressibleFluid",
)
_APPLICATIONS = (*_STEADY, *_MARCHED, *LAMINAR, *NO_FLOW)
# Each model has parfv's name, its fields, and OpenFOAM's constants. Only those in
# ADJUSTABLE_CONSTANTS may change.
MODELS: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {
    "kEpsilon": ("k-epsilon", ("k", "epsilon"), {"Cmu": 0.09, "C3": 0}),
    "realizableKE": ("realizable-k-epsilon", ("k", "epsilon"), {}),
    "kOmega": (
        "k-omega",
        ("k", "omega"),
        {"betaStar": 0.09, "beta": 0.072, "gamma": 0.52, "alphaK": 0.5, "alphaOmega": 0.5},
    ),
    "kOmegaSST": (
        "k-omega-sst",
        ("k", "omega"),
        {"alphaK1": 0.85, "alphaK2": 1, "alphaOmega1": 0.5, "alphaOmega2": 0.856, "gamma1": 5 / 9}
        | {"gamma2": 0.44, "beta1": 0.075, "beta2": 0.0828, "betaStar": 0.09, "a1": 0.31, "b1": 1}
        | {"c1": 10, "F3": False, "decayControl": False, "kInf": 0, "omegaInf": 0},
    ),
    "SpalartAllmaras": (
        "spalart-allmaras",
        ("nuTilda",),
        {"sigmaNut": 2 / 3, "kappa": 0.41, "Cb1": 0.1355, "Cb2": 0.622, "Cw2": 0.3, "Cw3": 2}
        | {"Cv1": 7.1, "Cs": 0.3, "ft2": False},
    ),
}
LES_MODELS: dict[str, tuple[str, tuple[str, ...], dict[str, Any]]] = {
    "Smagorinsky": ("smagorinsky", (), {}),
    "WALE": ("wale", (), {}),
    "SpalartAllmarasDDES": (
        "spalart-allmaras-ddes",
        ("nuTilda",),
        MODELS["SpalartAllmaras"][2] | {"Cd1": 8, "Cd2": 3, "fwStar": 0.424},
    ),
}
ADJUSTABLE_CONSTANTS = {
    "Cw": "c_w",
    "CDES": "c_des",
    "C1": "c_1",
    "C2": "c_2",
    "sigmak": "sigma_k",
    "sigmaEps": "sigma_epsilon",
    "A0": "a_0",
}
VISCOSITIES = {
    "Newtonian": "{nu}",
    "constant": "{nu}",
    "powerLaw": "max({nuMin}, min({nuMax}, {k} * shear_rate**({n} - 1)))",
    "CrossPowerLaw": "{nuInf} + ({nu0} - {nuInf}) / (1 + ({m} * shear_rate)**{n})",
    "BirdCarreau": "{nuInf} + ({nu0} - {nuInf}) * (1 + ({k} * shear_rate)**{a})**(({n} - 1) / {a})",
    "HerschelBulkley": "min({nu0}, ({tau0} + {k} * shear_rate**{n}) / shear_rate)",
    "Casson": "max({nuMin}, min({nuMax}, (sqrt({tau0} / shear_rate) + sqrt({m}))**2))",
}


def translate(case: Folder) -> None:
    for step in (
        _application,
        _time,
        _unknown_physics,
        _fluid,
        _turbulence,
        _heat,
        _frame,
        _plane,
        _start,
    ):
        with case.attempt():
            step(case)


def properties(case: Folder) -> Entry:
    return case.need("constant/transportProperties", "constant/physicalProperties")


def _application(case: Folder) -> None:
    entry = case.control.need("application", "solver")
    entry = case.control["solver"] if entry.word() == "foamRun" else entry
    case.application = entry.word()
    if entry.word() not in _APPLICATIONS:
        raise unsupported(entry, f"counterpart of {entry.word()}", _APPLICATIONS)


def _time(case: Folder) -> None:
    schemes = case.file("system/fvSchemes")
    ddt = schemes.get("ddtSchemes") if schemes else None
    in_time = ddt["default"].values[:1] if ddt and ddt.get("default") else []
    if case.application in _STEADY or in_time in (["steadyState"], ["localEuler"]):
        return
    control, start = case.control, case.start[0]
    time = case.tables["time"] = {"start": start} if start else {}
    time["end"] = control["endTime"].number()
    if time["end"] <= start:
        raise control["endTime"].error(f"the case has reached it, in {case.start[1]}/. Raise it.")
    every = control.number_of("writeInterval", 0)
    if control.word_of("writeControl", "timeStep") == "timeStep":
        every *= control.number_of("deltaT", 0)
    if every > 0 and control.word_of("writeControl", "") not in ("cpuTime", "clockTime", "none"):
        case.table("output")["every"] = float(f"{every:.12g}")


def _unknown_physics(case: Folder) -> None:
    with case.attempt():
        for entry in case.file("constant/dynamicMeshDict") or ():
            kind = (
                entry.word_of("type", "")
                if entry.children
                else entry.key == "dynamicFvMesh" and entry.word()
            )
            if entry.key in ("dynamicFvMesh", "mover", "topoChanger") and kind not in (
                "staticFvMesh",
                "none",
            ):
                what = "free surfaces" if kind == "interfaceTrackingFvMesh" else "moving meshes"
                raise unsupported(entry, f"{what} ({kind})")
    radiation = case.file("constant/radiationProperties")
    if (
        radiation
        and radiation.is_on("radiation", True)
        and radiation.word_of("radiationModel", "none") != "none"
    ):
        raise unsupported(radiation["radiationModel"], "radiation")


def _fluid(case: Folder) -> None:
    given, fluid = properties(case), case.table("fluid")
    if case.application in NO_FLOW:
        case.carried["T"] = "temperature"
        fluid |= {"conductivity": given["DT"].number() or 1e-30, "specific_heat": 1.0}
        if case.application == "scalarTransportFoam":
            fluid["velocity"] = values.field_value(case, U := case.field("U"), U["internalField"])
        return
    fluid["viscosity"] = _viscosity(
        given, case.application != "icoFoam" and given.get("transportModel", "viscosityModel")
    )
    if case.application == "boundaryFoam":
        _channel(case, given["Ubar"])


def _channel(case: Folder, given: Entry) -> None:
    """It solves for a profile, which is the same along either axis of the walls."""
    velocity, sides = np.array(given.vector()), case.patches("cyclic")
    if sides and case.flat_axis is not None and velocity[case.flat_axis]:
        along = case.mesh.geometry_of(sides[0])[0][0]
        velocity = abs(along).round(12) / np.linalg.norm(along) * np.linalg.norm(velocity)
        case.note(given, "it points through the empty sides, so it is turned to the cyclic ones.")
    case.table("fluid")["mean_velocity"] = velocity.tolist()


def _viscosity(given: Entry, model: Any, usual: dict[str, float] | None = None) -> Any:
    name = model.word() if model else "Newtonian"
    if name not in VISCOSITIES:
        raise unsupported(model, f"viscosity model {name}", VISCOSITIES)
    given, usual = given.merged(f"{name}Coeffs"), {"a": 2.0} | (usual or {})
    if name in ("Newtonian", "constant"):
        return given.number_of("nu", usual["nu0"]) if "nu0" in usual else given["nu"].number()
    if entry := given.get("tauStar"):
        raise unsupported(entry, "such form of this model. Give its time constant")
    keys = (field for _, field, _, _ in string.Formatter().parse(VISCOSITIES[name]) if field)
    return VISCOSITIES[name].format_map(
        {
            key: given.number_of(key, usual[key]) if key in usual else given[key].number()
            for key in keys
        }
    )


def _turbulence(case: Folder) -> None:
    if case.application in (*LAMINAR, *NO_FLOW):
        return
    given = case.need("constant/turbulenceProperties", "constant/momentumTransport")
    if (kind := given["simulationType"].word()) == "laminar":
        return _laminar(case, given.get("laminar"))
    if kind not in ("RAS", "LES"):
        raise unsupported(
            given["simulationType"], f"simulation type {kind}", ("laminar", "RAS", "LES")
        )
    entry = given[kind].need(f"{kind}Model", "model")
    if entry.word() == "laminar":
        return None
    if entry.word() not in (models := LES_MODELS if kind == "LES" else MODELS):
        what = "transition" if entry.word() in ("kOmegaSSTLM", "kkLOmega") else kind
        raise unsupported(entry, f"{what} model {entry.word()}", models)
    if not given[kind].is_on("turbulence", True):
        frozen = case.field("nut")["internalField"]
        if values.is_uniform(frozen) and not frozen.number():
            return None
        raise unsupported(given[kind]["turbulence"], "frozen turbulence. Turn it on")
    name, fields, usual = models[entry.word()]
    case.table("turbulence")["model"] = name
    case.carried |= {field: field.replace("nuTilda", "nu_tilde") for field in fields}
    for constant in given[kind].merged(f"{entry.word()}Coeffs"):
        with case.attempt():
            _constant(case, constant, usual, "epsilon" in fields or kind == "LES")
    return _filter(case, given[kind], entry.word()) if kind == "LES" else None


def _filter(case: Folder, given: Entry, model: str) -> None:
    """Its width belongs to the numerics. Smagorinsky's constant follows from OpenFOAM's two."""
    own = {"WALE": "cubeRootVol", "Smagorinsky": "vanDriest"}.get(model, "maxDeltaxyz")
    if (delta := given.get("delta")) and (
        delta.word() != own or given.merged(f"{own}Coeffs").number_of("deltaCoeff", 1.0) != 1
    ):
        case.note(delta, f"parfv takes this model's usual width, which is like {own}.")
    if model == "Smagorinsky":
        given = given.merged("SmagorinskyCoeffs")
        c_s = (given.number_of("Ck", 0.094) ** 3 / given.number_of("Ce", 1.048)) ** 0.25
        case.table("turbulence", "constants")["c_s"] = round(c_s, 5)


def _constant(case: Folder, entry: Entry, usual: dict[str, Any], may_change: bool) -> None:
    if may_change and entry.key in ADJUSTABLE_CONSTANTS:
        case.table("turbulence", "constants")[ADJUSTABLE_CONSTANTS[entry.key]] = entry.number()
    elif entry.key == "viscosityModel" and entry.word() != "Newtonian":
        raise unsupported(entry, "such entry. Name the model in transportProperties")
    elif isinstance(value := usual.get(entry.key), bool):
        if Entry("", "", children={"": entry}).is_on(""):
            raise unsupported(entry, "such variant of the model. Turn it off")
    elif value is not None and abs(entry.number() - value) > 2e-3 * value:
        raise entry.error(f"parfv keeps the published constant, {value:.4g}. Remove this entry.")


def _laminar(case: Folder, given: Entry | None) -> None:
    if not given or not (entry := given.get("laminarModel", "model")) or entry.word() == "Stokes":
        return
    if entry.word() not in ("generalizedNewtonian", "generalisedNewtonian"):
        raise unsupported(entry, f"viscoelastic or thixotropic fluids ({entry.word()})")
    given, fluid = given.merged(f"{entry.word()}Coeffs"), case.table("fluid")
    fluid["viscosity"] = _viscosity(
        given, given["viscosityModel"], {"nu0": properties(case)["nu"].number()}
    )


def _heat(case: Folder) -> None:
    if "Boussinesq" not in case.application:
        return
    given, fluid = properties(case), case.table("fluid")
    case.carried["T"] = "temperature"
    fluid["conductivity"] = values.times(
        fluid.get("viscosity", 1.0), 1 / given["Pr"].number(), given
    )
    fluid |= {"specific_heat": 1.0, "gravity": case.need("constant/g")["value"].vector()}
    fluid |= {"expansion": given["beta"].number(), "reference_temperature": given["TRef"].number()}
    if "turbulence" in case.tables:
        case.tables["turbulence"]["prandtl"] = given["Prt"].number()


def _frame(case: Folder) -> None:
    if case.application.startswith("SRF"):
        given = case.need("constant/SRFProperties")
        if given["SRFModel"].word() != "rpm":
            raise unsupported(given["SRFModel"], "such frame", ["rpm"])
        case.frame = values.rotation(case, given.merged("rpmCoeffs"))
        case.table("material")["frame"] = {"where": 1, "rotation": case.frame}


def _plane(case: Folder) -> None:
    if case.patches("wedge"):
        axis = abs(np.cross(*case.wedge_normals[[0, -1]]))
        if not np.sort(axis)[1] < 1e-4 * axis.max():
            entry = case.mesh.patches[case.patches("wedge")[0]]
            raise entry.error("the wedge must have two patches, about a coordinate axis. Turn it.")
        first = np.delete(axis, case.flat_axis or 0).argmax() == 0
        case.table("mesh").update(geometry="axisymmetric", axis="x" if first else "y")


def _start(case: Folder) -> None:
    """A steady run finds its own start, unless the case has one that is not uniform."""
    keys = dict(case.carried)
    if case.application not in NO_FLOW:
        keys["Urel" if case.frame else "U"] = "velocity"
    for name, key in keys.items():
        with case.attempt():
            entry = (field := case.field(name))["internalField"]
            if case.steady and (values.is_uniform(entry) or case.frame and key == "velocity"):
                continue
            value = values.field_value(case, field, entry)
            if name == "Urel":
                value = absolute(case, value, entry)
            if value not in (0, [0, 0, 0]) or key == "temperature":
                case.table("initial")[key] = value


def absolute(case: Folder, relative: Any, entry: Entry) -> Any:
    """A velocity in the frame, plus Ω×r."""
    assert case.frame
    if isinstance(relative, dict):
        raise unsupported(entry, "start or inlet of a relative velocity that is not uniform")
    axis, names = np.array(case.frame["axis"]), list("xyz")
    if case.flat_axis is not None:
        names = [*"xy"[: case.flat_axis], "0", *"xy"[case.flat_axis :]]
    rows = np.cross(np.eye(3), case.frame["speed"] * axis / np.linalg.norm(axis)).tolist()
    arms = [f"({name} - {at!r})" for name, at in zip(names, case.frame["origin"], strict=True)]
    turning = [
        " + ".join(f"{a!r} * {r}" for a, r in zip(row, arms, strict=True) if a) for row in rows
    ]
    return values.plus(relative, [part or 0.0 for part in turning])
