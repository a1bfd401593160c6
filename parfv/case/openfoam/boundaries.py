"""The conditions that a case gives its fields on a patch, as one table."""

from typing import Any

import numpy as np

from parfv.arrays import lengths
from parfv.case.openfoam import physics, values
from parfv.case.openfoam.folder import Folder
from parfv.case.openfoam.values import times, unsupported
from parfv.errors import InputError
from parfv.foamfile.entries import Entry

Table = dict[str, Any]
_FIXED = ("fixedValue", "uniformFixedValue", "timeVaryingMappedFixedValue")
_SLIP = ("slip", "symmetry", "symmetryPlane")
_LEVEL = ("zeroGradient", *_SLIP)  # of a scalar
_FOLLOWS = (*_LEVEL, "fixedFluxPressure", "calculated", "fixedFluxExtrapolatedPressure")  # of p
_ALONG_NORMAL = (
    "pressureInletOutletVelocity",
    "pressureInletVelocity",
    "pressureNormalInletOutletVelocity",
)
_PASSING = ("zeroGradient", "inletOutlet", "advective", *_ALONG_NORMAL)
_FREE_STREAM = ("freestream", "freestreamVelocity")
_STILL = ("noSlip", "movingWallVelocity")
_EDDY_WALLS = ("kqRWallFunction", "kLowReWallFunction", "epsilonWallFunction", "omegaWallFunction")
_SMOOTH = (
    "calculated",
    "fixedValue",
    "zeroGradient",
    "nutkWallFunction",
    "nutUWallFunction",
    "nutUSpaldingWallFunction",
    "nutUBlendedWallFunction",
    "nutLowReWallFunction",
)
_CONSTRAINTS = ("empty", "wedge", "symmetry", "overset", "processor", "cyclic", "nonConformal")
# A wall's sand grains over OpenFOAM's Cs Ks, for the same law where it is fully rough, and over z₀.
PER_GRAIN, _PER_LENGTH = 30 / 9.8, 30.0


def translate(case: Folder) -> None:
    for name in case.patches():
        with case.attempt():
            patch = _Patch(case, name)
            if (
                table := patch.constrained()
                if patch.type.startswith(_CONSTRAINTS)
                else patch.table()
            ):
                case.tables["boundary"][name] = table


class _Patch:
    def __init__(self, case: Folder, name: str) -> None:
        self.case, self.name, self.entry = case, name, case.mesh.patches[name]
        self.type = self.entry["type"].word()
        self.U = "Urel" if case.frame else "U"
        self.p = "p_rgh" if "Boussinesq" in case.application else "p"
        self._conditions: dict[str, Entry] = {}

    def given(self, field: str) -> Entry:
        if field not in self._conditions:
            self._conditions[field] = self.case.mesh.condition(self.case.field(field), self.name)
        return self._conditions[field]

    def kind(self, field: str) -> str:
        return self.given(field)["type"].word()

    def refusal(self, field: str, where: str = "") -> Exception:
        entry = self.given(field)
        named = Entry(entry.key, entry["type"].place)
        if self.kind(field).startswith("coded"):
            return named.error(
                f"{self.kind(field)} is code, which parfv never runs. Write a case file with parfv "
                "new, and give an expression there."
            )
        return unsupported(named, f"condition {self.kind(field)}{where}")

    def value(self, field: str, *keys: str) -> Any:
        given = self.given(field)
        if not keys and self.kind(field) == "timeVaryingMappedFixedValue":
            return self._mapped(field, given)
        entry = given.need(
            *keys or ["uniformValue" if self.kind(field) == "uniformFixedValue" else "value"]
        )
        if entry.children is not None or values.is_uniform(entry):
            return values.function(self.case, entry, given)
        return values.field_value(self.case, self.case.field(field), entry, self.name)

    def _mapped(self, field: str, given: Entry) -> Table:
        offset = values.function(self.case, given["offset"], given) if given.get("offset") else 0
        if (
            given.is_on("setAverage")
            or offset not in (0, [0, 0, 0])
            or given.get("scale", "coordinateSystem")
        ):
            raise unsupported(given, "setAverage, offset or scale for a table. Change its values")
        folder = self.case.named(f"constant/boundaryData/{self.name}")
        return {
            "file": folder,
            "column": given.word_of("fieldTable", given.word_of("fieldTableName", field)),
        }

    def constrained(self) -> Table | None:
        """The mesh's own type decides."""
        if self.type in ("empty", "wedge") and self.case.flat_axis is not None:
            return {"type": "empty"}
        if self.type in ("empty", "symmetry", "symmetryPlane"):
            return {"type": "symmetry"}
        if self.type not in ("cyclic", "cyclicAMI"):
            raise unsupported(self.entry, f"patches of the type {self.type}")
        partner, patches = self.entry["neighbourPatch"].word(), list(self.case.mesh.patches)
        if partner not in patches:
            raise self.entry["neighbourPatch"].error("there is no such patch. Correct it.")
        if patches.index(partner) < patches.index(self.name):
            return {"type": "interface"} if self._touches(partner) else None
        for field in [
            *self.case.carried,
            *[self.U] * (self.case.application not in physics.NO_FLOW),
        ]:
            if self._coupling(field):
                raise self.refusal(field)
        jump = self.case.application not in (*physics.NO_FLOW, "boundaryFoam") and self._coupling(
            self.p
        )
        if self._touches(partner):
            return (self._jump() if jump else {"type": "interface"}) | {"partner": partner}
        if jump:
            raise self.refusal(self.p, " between patches that lie apart")
        turns = (
            self.entry.word_of("transform", self.entry.word_of("transformType", "")) == "rotational"
        )
        axis = (
            {"axis": self.entry["rotationAxis"].vector()}
            if turns and self.case.flat_axis is None
            else {}
        )
        return {"type": "periodic", "partner": partner} | axis

    def _coupling(self, field: str) -> bool:
        """Whether the field does more here than pass through."""
        try:
            return "Jump" in self.kind(field) or self.kind(field) in ("fan", "porousBafflePressure")
        except InputError:
            return False

    def _touches(self, partner: str) -> bool:
        """Whether the two lie on one surface."""
        middles = []
        for name in (self.name, partner):
            area, centre = self.case.mesh.geometry_of(name)
            size = lengths(area)
            middles.append((size @ centre / size.sum(), area.sum(axis=0) / size.sum()))
        (here, facing), (there, other) = middles
        width = np.linalg.norm(np.ptp(centre, axis=0)) or np.sqrt(size.sum())
        apart = self.entry.word_of("transform", "") in ("rotational", "translational")
        near = np.linalg.norm(here - there) < (
            1e-2 * width if self.type == "cyclicAMI" else 1e-6 * width
        )
        return bool(near and np.linalg.norm(facing + other) < 0.02 and not apart)

    def _jump(self) -> Table:
        given, kind = self.given(self.p), self.kind(self.p)
        if kind == "porousBafflePressure":
            d, f, thickness = (
                values.constant(self.case, given[k], given) for k in ("D", "I", "length")
            )
            return {"type": "porous-jump", "darcy": d, "forchheimer": f, "thickness": thickness}
        direction = self.case.mesh.geometry_of(self.name)[0].sum(axis=0)
        fan: Table = {
            "type": "fan",
            "direction": (direction / np.linalg.norm(direction)).round(9).tolist(),
        }
        if kind == "fan" and not (given.is_on("nonDimensional") or given.is_on("uniformJump")):
            curve = values.function(self.case, given["jumpTable"], given, "max(u, 0)")
            return fan | {"rise": f"max({curve}, 0)"}
        if kind in ("fixedJump", "uniformJump", "fixedJumpAMI", "uniformJumpAMI"):
            return fan | {"rise": self.value(self.p, "jumpTable" if "uniform" in kind else "jump")}
        raise self.refusal(self.p, " in this form")

    def table(self) -> Table:
        table: Table = {"type": "wall"}
        if self.case.application not in physics.NO_FLOW:
            with self.case.attempt():
                table = self._flow()
                for field in self.case.carried:
                    with self.case.attempt():
                        more = self._carried(field, table["type"])
                        table |= more | {
                            k: table[k] | more[k] for k in more.keys() & table.keys() & {"scalar"}
                        }
                if table["type"] == "wall" and "turbulence" in self.case.tables:
                    table |= self._roughness()
            return table
        if self.type != "wall" and self.case.application == "scalarTransportFoam":
            table["type"] = "inlet" if self.kind("T") in _FIXED else "outlet"
        return table | self._carried("T", table["type"])

    def _flow(self) -> Table:
        kind = self.kind(self.U)
        pressure = "zeroGradient" if self.case.application == "boundaryFoam" else self.kind(self.p)
        if kind in _FREE_STREAM and pressure in ("freestreamPressure", "freestream"):
            level = (
                self.value(self.p, "freestreamValue")
                if self.given(self.p).get("freestreamValue")
                else 0.0
            )
            return {
                "type": "far-field",
                "velocity": self.value(self.U, "freestreamValue"),
                "pressure": level,
            }
        if kind in _PASSING and pressure not in _FOLLOWS:
            return self._opening(kind, pressure)
        if kind in ("zeroGradient", "inletOutlet", "advective"):
            return {"type": "outflow"}
        table = {"type": "symmetry"} if kind in _SLIP else self._moving(kind)
        if pressure not in _FOLLOWS:
            raise self.refusal(self.p, " where the velocity is given")
        return table

    def _opening(self, kind: str, pressure: str) -> Table:
        given = self.given(self.p)
        if entry := self.given(self.U).get("tangentialVelocity"):
            raise unsupported(entry, "such part of what enters at a given pressure")
        if self.p == "p_rgh":
            self.case.note(given, "it is taken as the pressure less the fluid's weight at TRef.")
        if pressure in ("totalPressure", "uniformTotalPressure"):
            return {"type": "pressure", "total_pressure": self.value(self.p, "p0")}
        if pressure == "fanPressure" and not given.is_on("nonDimensional"):
            return {"type": "pressure", "total_pressure": self._fan_pressure(given)}
        if pressure not in _FIXED:
            raise self.refusal(self.p)
        table = {"type": "outlet" if kind in ("inletOutlet", "advective") else "pressure"}
        if kind == "inletOutlet" and (back := self.value(self.U, "inletValue")) != [0, 0, 0]:
            table = {"type": "far-field", "velocity": back}
        return table | {"pressure": self.value(self.p)}

    def _fan_pressure(self, given: Entry) -> Any:
        sign = 1 if given["direction"].word() == "in" else -1
        rate = f"max({sign * self.case.share!r} * Q, 0)"
        if curve := given.get("fanCurve"):
            rise = values.function(self.case, curve, given, rate)
        else:
            rise = values.table_file(self.case, given, rate)
        return values.plus(self.value(self.p, "p0"), times(rise, sign, given))

    def _moving(self, kind: str) -> Table:
        """A wall or an inlet."""
        given, case = self.given(self.U), self.case
        ramp = values.function(case, given["ramp"], given) if given.get("ramp") else 1.0
        if kind in _STILL:
            return {"type": "wall"}
        if kind == "rotatingWallVelocity":
            return {"type": "wall", "rotation": values.rotation(case, given)}
        if kind == "translatingWallVelocity":
            return {"type": "wall", "velocity": self.value(self.U, "U")}
        if kind in ("surfaceNormalFixedValue", "uniformNormalFixedValue"):
            outwards = times(self.value(self.U, "refValue", "uniformValue"), ramp, given)
            return {"type": "inlet", "speed": times(outwards, -1.0, given)}
        if kind == "flowRateInletVelocity" and not given.get("profile"):
            return {"type": "inlet"} | self._flow_rate(given)
        if kind == "atmBoundaryLayerInletVelocity":
            return self._atmosphere(given)
        if kind == "SRFFreestreamVelocity" and case.frame:
            return {"type": "inlet", "velocity": self._turning_stream(given)}
        if kind not in (*_FIXED, "SRFVelocity", "SRFWallVelocity"):
            raise self.refusal(self.U)
        velocity = (
            [0.0] * 3
            if kind == "SRFWallVelocity"
            else self.value(self.U, *["inletValue"] * (kind == "SRFVelocity"))
        )
        if case.frame and (kind in _FIXED or given.is_on("relative")):
            if velocity == [0, 0, 0]:
                return {"type": "wall"}
            velocity = physics.absolute(case, velocity, given)
        elif velocity == [0, 0, 0]:
            return {"type": "wall"} | (
                {"rotation": case.frame | {"speed": 0.0}} if case.frame else {}
            )
        return {"type": "wall" if self._slides(velocity) else "inlet", "velocity": velocity}

    def _slides(self, velocity: Any) -> bool:
        if not (isinstance(velocity, list) and all(isinstance(part, float) for part in velocity)):
            return self.type == "wall"
        area = self.case.mesh.geometry_of(self.name)[0]
        along = abs(area @ velocity).sum() < 1e-3 * np.linalg.norm(velocity) * lengths(area).sum()
        return bool(along and self.type == "wall")

    def _flow_rate(self, given: Entry) -> Table:
        entry = given.need("volumetricFlowRate", "massFlowRate", "meanVelocity")
        rate = values.function(self.case, entry, given)
        if entry.key == "meanVelocity":
            return {"speed": rate}
        if given.is_on("extrapolateProfile"):
            self.case.note(given["extrapolateProfile"], "the flow enters evenly all the same.")
        density = given["rhoInlet"].number() if entry.key == "massFlowRate" else 1.0
        return {"mass_flow": times(rate, 1 / (density * self.case.share), entry)}

    def _atmosphere(self, given: Entry) -> Table:
        if (entry := given.get("d")) and values.uniform(entry):
            raise unsupported(entry, "displacement height. Add it to zGround")
        way = np.array(values.function(self.case, given["flowDir"], given), float)
        speed, height = (values.constant(self.case, given[key], given) for key in ("Uref", "Zref"))
        table = {"type": "atmosphere", "velocity": (speed * way / np.linalg.norm(way)).tolist()}
        table |= {"height": height, "roughness_length": self.value(self.U, "z0")}
        table |= {"up": self.value(self.U, "zDir")}
        if given.get("zGround"):
            return table | {"ground": self.value(self.U, "zGround")}
        up = np.array(table["up"]) / np.linalg.norm(table["up"])
        corners = self.case.mesh.faces.take(self.case.mesh.faces_of(self.name)).items
        return table | {"ground": float((self.case.mesh.points[corners] @ up).min())}

    def _turning_stream(self, given: Entry) -> Any:
        """In the frame's axes, OpenFOAM turns it anticlockwise at the frame's own rate."""
        assert self.case.frame
        U, axis = np.array(given["UInf"].vector()), np.array(self.case.frame["axis"])
        self.case.note(given, "the stream's velocity is held where it leaves, too.")
        if self.case.steady or given.is_on("relative"):
            return U.tolist()
        axis, angle = axis / np.linalg.norm(axis), f"{abs(self.case.frame['speed'])!r} * t"
        along, ahead = (U @ axis) * axis, np.cross(axis, U)
        swinging = (
            times((U - along).tolist(), f"cos({angle})", given),
            times(ahead.tolist(), f"sin({angle})", given),
        )
        return values.plus(along.tolist(), values.plus(*swinging))

    def _carried(self, field: str, on: str) -> Table:
        key, kind = self.case.carried[field], self.kind(field)
        is_inlet = on in ("inlet", "far-field", "atmosphere")
        if on == "wall" and key == "epsilon" and kind in (*_LEVEL, *_FIXED):
            self.case.note(self.given(field), "it names no wall function, but gets parfv's.")
        if kind in _LEVEL:
            if key == "temperature":
                return {"heat_flux": 0.0} if is_inlet else {}
            if key == "scalar":
                return {"scalar": {field: {"flux": 0.0}}} if is_inlet else {}
            if is_inlet:
                self.case.note(
                    self.given(field), "what enters here has parfv's default turbulence."
                )
            return {}
        if on == "symmetry" or on == "outflow" and key not in ("temperature", "scalar"):
            if kind in ("inletOutlet", *_EDDY_WALLS):
                return {}
            raise self.refusal(field, " where the velocity slips or leaves")
        if key in ("temperature", "scalar"):
            return self._scalar(field, kind, key)
        if on == "wall":
            if kind in _EDDY_WALLS or kind in _FIXED:
                return {}
            raise self.refusal(field, " on a wall")
        if kind == "turbulentIntensityKineticEnergyInlet":
            return {"intensity": self.given(field)["intensity"].number()}
        if kind.startswith("turbulentMixingLength"):
            return {"length": self.given(field)["mixingLength"].number()}
        if kind.startswith("atmBoundaryLayerInlet") and on == "atmosphere":
            return {}
        return (
            {key: value}
            if (value := self._held(field, kind)) != 0 or key in ("k", "nu_tilde")
            else {}
        )

    def _held(self, field: str, kind: str) -> Any:
        if kind not in (*_FIXED, "inletOutlet", "freestream"):
            raise self.refusal(field)
        return self.value(field, *["inletValue", "freestreamValue"] * (kind not in _FIXED))

    def _scalar(self, field: str, kind: str, key: str) -> Table:
        if kind == "fixedGradient" and key == "temperature":
            conductivity = self.case.table("fluid").get("conductivity", 1.0)
            if "turbulence" in self.case.tables:
                self.case.note(
                    self.given(field), "its heat flux is taken with no eddies at the wall."
                )
            return {
                "heat_flux": times(self.value(field, "gradient"), conductivity, self.given(field))
            }
        value = self._held(field, kind)
        return {"temperature": value} if key == "temperature" else {"scalar": {field: value}}

    def _roughness(self) -> Table:
        if not self.case.file(*self.case.field_names("nut")) or self.kind("nut") in _SMOOTH:
            return {}
        given = self.given("nut")
        if self.kind("nut") in ("nutkRoughWallFunction", "nutURoughWallFunction"):
            factor = PER_GRAIN * values.uniform(given.need("Cs", "roughnessConstant"))
            return {"roughness": times(self.value("nut", "Ks", "roughnessHeight"), factor, given)}
        if self.kind("nut") in (
            "nutkAtmRoughWallFunction",
            "atmNutkWallFunction",
            "atmNutUWallFunction",
        ):
            return {"roughness": times(self.value("nut", "z0"), _PER_LENGTH, given)}
        raise self.refusal("nut")
