"""The `plant` section of the site file: how the simulated plant differs from the model, and what goes wrong in it."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.fields import (
    Delay,
    Duration,
    Efficiency,
    Energy,
    Instant,
    Power,
    Rating,
    Settings,
    Share,
    Temperature,
    TimeOfDay,
    WrongKeyError,
    quantity,
    site_key,
)
from controller.site.document import Document
from controller.site.fuse import PhaseShares
from controller.site.regimes import Regime, check_regimes
from controller.site.spec import SPEC_TYPES, Spec
from controller.text import suggest
from controller.timeseries import units

FaultKind = Literal[
    "lost",
    "late",
    "duplicate",
    "frozen",
    "unavailable",
    "asleep",
    "offline",
    "restart",
    "ignored_command",
    "stuck",
    "no_charge",
    "no_discharge",
    "lowered_limits",
    "grid_outage",
    "dimming",
]
# These befall one type of device; the others, any.
FAULT_TARGETS: dict[str, str] = {
    **dict.fromkeys(("no_charge", "no_discharge", "lowered_limits"), "storage"),
    **dict.fromkeys(("grid_outage", "dimming"), "grid"),
}
# By key: the kind of fault that alone takes it.
_OWN_KEYS = {
    "max_import_kw": "dimming",
    "max_export_kw": "dimming",
    "value": "frozen",
    "power_kw": "stuck",
    "level": "no_discharge",
}
_KELVIN = units.Dimension("difference in temperature", "2 K", {"K": 1.0})


class RealStore(Settings):
    """What a store is really like. A key left out is as the model has it."""

    capacity_kwh: Energy | None = None
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    taper_from: Efficiency | None = None


class RealThermal(Settings):
    """What a room or a tank, and its own thermostat, are really like."""

    heat_capacity_kwh_per_k: Annotated[float, quantity(units.HEAT_CAPACITY, zero=False)] | None = None
    conductance_kw_per_k: Annotated[float, quantity(units.CONDUCTANCE, zero=False)] | None = None
    setpoint_c: Temperature | None = None
    hysteresis_k: Annotated[float, quantity(_KELVIN)] = Field(default=0.0, alias="hysteresis")


class RealCar(Settings):
    """What a car is really like, and what its wallbox shows of its level."""

    max_charge_kw: Rating | None = None
    charge_efficiency: Efficiency | None = None
    level: Literal["live", "stuck", "none"] = "live"


class Cadence(Settings):
    """How often a device reports, and how old the value then is."""

    every_ms: Duration = 0
    delay_ms: Delay = 0


class Sensors(Settings):
    """Noise is a standard deviation: for power a share of the value, and for a level a share of the capacity."""

    power_noise: Share = 0.0
    level_noise: Share = 0.0
    power_step_kw: Power = 0.0
    temperature_step_k: Annotated[float, quantity(_KELVIN)] = Field(default=0.0, alias="temperature_step")
    level_step: Share = 0.0
    # Whether the meter of a grid that has a fuse gives the current on each phase.
    currents: bool = True
    cadence: dict[str, Cadence] = Field(default_factory=dict)


class Fault(Settings):
    """It strikes once `at` a time, at random about `every` so often, or on a `share` of the plant's steps."""

    kind: FaultKind
    device: str | None = None
    reading: str | None = None
    at_ms: Instant | None = None
    every_ms: Duration | None = None
    share: Efficiency | None = None
    duration_ms: Duration | None = None
    delay_ms: Duration = 60_000
    limit: Share = 0.5
    # A dimming without either closes a contact, which the grid shows as `dimmed`.
    max_import_kw: Power | None = None
    max_export_kw: Power | None = None
    # What a frozen reading shows, in its own unit, and the power into a stuck device. By default, what they were.
    value: float | None = Field(default=None, allow_inf_nan=False)
    power_kw: Annotated[float, quantity(units.POWER, signed=True)] | None = None
    # The inverter's own reserve, below which it does not discharge.
    level: Share = 1.0

    @model_validator(mode="after")
    def _has_one_timing(self) -> Self:
        if [self.at_ms, self.every_ms, self.share].count(None) != 2:
            raise WrongKeyError("kind", "say when it happens with just one of at, every and share")
        if (self.duration_ms is None) != (self.share is not None):
            raise WrongKeyError("duration", "at and every need it, like 30 min, and share takes none")
        for field, kind in _OWN_KEYS.items():
            if self.kind != kind and field in self.model_fields_set and getattr(self, field) is not None:
                raise WrongKeyError(site_key(field), f"only a {kind} fault has it. Remove it, or use kind: {kind}")
        if self.value is not None and not (self.device and self.reading):
            raise WrongKeyError("value", "it is for one reading. Add device and reading, like reading: power_kw")
        if self.kind == "dimming" and "limit" in self.model_fields_set:
            raise WrongKeyError("limit", "a dimming is to a power. Write it like max_import: 4.2 kW")
        return self


class PlantRegime(Regime):
    """With `starts`, it begins at those times of every day and lasts until another begins."""

    starts_ms: tuple[TimeOfDay, ...] = ()


class SimulationSettings(Settings):
    seed: int = Field(default=0, ge=0)
    # How much of the data before the window the controller is given.
    history_h: Annotated[float, quantity(units.DURATION)] | None = Field(default=None, alias="history")
    command_delay_ms: Delay = 0
    command_lag_ms: Delay = 0
    # Whether the renewables' inverters hold the grid's export limit by themselves.
    export_limiter: bool = True
    sensors: Sensors = Sensors()
    stores: dict[str, RealStore] = Field(default_factory=dict)
    thermal: dict[str, RealThermal] = Field(default_factory=dict)
    # The phases that devices are really on, where the fuse's own `wiring` does not say so.
    wiring: dict[str, PhaseShares] = Field(default_factory=dict)
    cars: dict[str, RealCar] = Field(default_factory=dict)
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)
    regimes: dict[str, PlantRegime] = Field(default_factory=dict, max_length=20)

    @field_validator("regimes")
    @classmethod
    def _are_scheduled_or_random(cls, regimes: dict[str, PlantRegime]) -> dict[str, PlantRegime]:
        if not any(regime.starts_ms for regime in regimes.values()):
            check_regimes(regimes)
        elif not all(regime.starts_ms and regime.lasts_ms is None for regime in regimes.values()):
            raise ValueError("regimes are all scheduled or all random. Give each one `starts`, or each one `lasts`")
        return regimes

    @property
    def is_non_ideal(self) -> bool:
        """Whether readings, commands or stores are any less than ideal."""
        slow = self.command_delay_ms or self.command_lag_ms
        return bool(self.faults or self.stores or self.thermal or self.cars or slow or self.sensors.model_fields_set)


def check_simulation(simulation: SimulationSettings, devices: Mapping[str, Spec], document: Document) -> None:
    """Refuse a difference or a fault that no device could have."""

    def require(key: tuple[str, ...], name: str | None, type_name: str = "") -> None:
        kind = SPEC_TYPES[type_name] if type_name else Spec
        fitting = [other for other, spec in devices.items() if isinstance(spec, kind)]
        if not fitting:
            raise document.error(("plant", *key), f"the site has no {kind.type_name}. Remove this entry")
        if name is not None and name not in fitting:
            raise document.error(
                ("plant", *key), f"{name!r} is no device that this applies to. {suggest(name, fitting)}"
            )

    for name in simulation.stores:
        require(("stores", name), name, "storage")
    for name in simulation.thermal:
        require(("thermal", name), name, "thermal_load")
    for name in simulation.cars:
        require(("cars", name), name, "ev")
    for name in simulation.sensors.cadence:
        require(("sensors", "cadence", name), name)
    for at, fault in enumerate(simulation.faults):
        require(("faults", str(at), "device"), fault.device, FAULT_TARGETS.get(fault.kind, ""))
        if fault.kind == "stuck" and fault.device and not devices[fault.device].commanded:
            problem = f"{fault.device} takes no commands, so it cannot be stuck. For its meter, use kind: frozen"
            raise document.error(("plant", "faults", str(at), "device"), problem)
        struck = [spec for name, spec in devices.items() if fault.device in (None, name)]
        readings = sorted({reading for spec in struck for reading in spec.all_readings})
        if fault.reading not in (None, *readings):
            problem = f"there is no reading {fault.reading!r}. {suggest(str(fault.reading), readings)}"
            raise document.error(("plant", "faults", str(at), "reading"), problem)
