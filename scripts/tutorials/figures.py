"""The main figure of each tutorial that parfv can run."""

from typing import Any, NamedTuple


class Match(NamedTuple):
    """A second pair of runs, which shows where a difference comes from."""

    label: str = ""
    longer: int = 0  # times OpenFOAM's iterations, with no residualControl
    refine: int = 0  # the mesh of both, with refineMesh
    ours: dict[str, Any] = {}  # keys of parfv's
    theirs: dict[str, dict[str, Any]] = {}  # entries of OpenFOAM's, by file


AS_IT_IS = Match()


class Figure(NamedTuple):
    label: str
    patches: str  # a wildcard
    column: str  # of parfv's force or heat report
    end: float = 0.0  # of the stretch, if an unsteady case is too long


def _drop(patch: str = "inlet", column: str = "fx", end: float = 0.0) -> Figure:
    return Figure("Pressure drop", patch, column, end)


def _force(patches: str, column: str = "fx", end: float = 0.0) -> Figure:
    return Figure("Force", patches, column, end)


def _heat(patches: str, end: float = 0.0) -> Figure:
    return Figure("Heat flow", patches, "heat", end)


_LID = _force("movingWall", "friction_fx")
FIGURES = {
    "laplacianFoam/flange": _heat("patch4"),
    "scalarTransportFoam/pitzDaily": Figure("Heat taken in", "inlet", "content", 0.01),
    "buoyantBoussinesqPimpleFoam/BenardCells": _heat("floor"),
    "buoyantBoussinesqPimpleFoam/hotRoom": _heat("floor", 400),
    "buoyantBoussinesqSimpleFoam/hotRoom": _heat("ceiling"),
    "buoyantBoussinesqSimpleFoam/iglooWithFridges": _heat("twoFridge*"),
    "SRFPimpleFoam/rotor2D": Figure("Torque", "rotor", "mz", 0.25),
    "SRFSimpleFoam/mixer": Figure("Torque", "innerWall", "mz"),
    "boundaryFoam/boundaryWallFunctions": _force("lowerWall", "friction"),
    "boundaryFoam/boundaryWallFunctionsProfile": _force("lowerWall", "friction"),
    "cavity/cavity": _LID,
    "cavity/cavityClipped": _force("lid", "friction_fx"),
    "cavity/cavityGrade": _LID,
    "icoFoam/elbow": _drop("velocity-inlet-5"),
    "nonNewtonianIcoFoam/offsetCylinder": _force("cylinder"),
    "LES/channel395": _force("*Wall", "friction_fx", 20),
    "LES/vortexShed": _force("cylinder", end=0.0005),
    "RAS/TJunction": _force("defaultFaces", end=0.3),
    "RAS/TJunctionFan": _force("defaultFaces", end=0.3),
    "RAS/pitzDaily": _drop(end=0.03),
    "wingMotion/wingMotion2D_simpleFoam": _force("wing", "fy"),
    "laminar/planarPoiseuille": _force("walls", "friction_fx", 1),
    "RAS/cavity": _LID,
    "RAS/cavityCoupledU": _LID,
    "laminar/porousBlockage": _drop(end=10),
    "angledDuct/explicit": _drop(),
    "angledDuct/implicit": _drop(),
    "simpleFoam/airFoil2D": _force("walls", "fy"),
    "simpleFoam/backwardFacingStep2D": _force("lowerWall"),
    "simpleFoam/bump2D": _force("bump"),
    "simpleFoam/mixerVessel2D": Figure("Torque", "rotor", "mz"),
    "simpleFoam/motorBike": _force("motorBike*"),
    "simpleFoam/pitzDaily": _drop(),
    "simpleFoam/pitzDailyExptInlet": _drop(),
    "simpleFoam/rotorDisk": _drop(column="fy"),
    "simpleFoam/simpleCar": _force("body"),
    "simpleFoam/squareBend": _drop(),
    "simpleFoam/turbineSiting": _force("terrain*"),
    "simpleFoam/turbulentFlatPlate": _force("bottomWall"),
    "simpleFoam/windAroundBuildings": _force("buildings"),
}


# Each has millions of cells. Their dictionaries are read, but they are neither meshed nor run.
TOO_LARGE = ("periodicHill/steadyState", "motorBike/motorBike")

_UPWIND = {"schemes.convection": "upwind"}
_FIELDS = ("U", "k", "epsilon", "omega", "T")
_THEIR_UPWIND: dict[str, Any] = {
    "system/fvSchemes": {"divSchemes": {f"div(phi,{n})": "bounded Gauss upwind" for n in _FIELDS}}
}
_ON = "with OpenFOAM run on"
_UPWIND_ON = Match("both upwind", 3, ours=_UPWIND, theirs=_THEIR_UPWIND)


def _first_order(step: float) -> Match:
    schemes = {"divSchemes": {f"div(phi,{name})": "Gauss upwind" for name in _FIELDS}}
    theirs: dict[str, dict[str, Any]] = {"system/fvSchemes": schemes}
    theirs["system/controlDict"] = {"deltaT": step, "adjustTimeStep": "no"}
    ours = _UPWIND | {"time.scheme": "euler", "time.step": step}
    return Match("both upwind and Euler, with one step", ours=ours, theirs=theirs)


def _wall_functions(*walls: str) -> Match:
    """For a case in which a later pattern, ".*", overrides those meant for its walls."""
    theirs: dict[str, dict[str, Any]] = {}
    for name, kind in (("nut", "nutkWallFunction"), ("epsilon", "epsilonWallFunction")):
        condition = {"type": kind, "value": "$internalField"}
        theirs[f"0/{name}"] = {"boundaryField": dict.fromkeys(walls, condition)}
    return Match("both upwind, with wall functions", 1, ours=_UPWIND, theirs=theirs)


MATCHES = {
    "buoyantBoussinesqSimpleFoam/hotRoom": _UPWIND_ON._replace(longer=10),
    "boundaryFoam/boundaryWallFunctionsProfile": Match(_ON, longer=10),
    "laminar/porousBlockage": Match("refined", refine=1),
    "simpleFoam/airFoil2D": Match("refined", longer=2, refine=1),
    "simpleFoam/mixerVessel2D": _UPWIND_ON,
    "angledDuct/explicit": _UPWIND_ON,
    "angledDuct/implicit": _UPWIND_ON._replace(longer=20),
    "simpleFoam/turbineSiting": _UPWIND_ON._replace(longer=0),
    "simpleFoam/simpleCar": _wall_functions("body", "upperWall", "lowerWall"),
    "simpleFoam/squareBend": _UPWIND_ON._replace(longer=0),
    "RAS/TJunction": _first_order(0.001),
    "icoFoam/elbow": _first_order(0.025),
    "RAS/pitzDaily": _first_order(2e-5),
    "buoyantBoussinesqPimpleFoam/hotRoom": _first_order(0.5),
}


def short(name: str) -> str:
    return "/".join(name.split("/")[-2:])
