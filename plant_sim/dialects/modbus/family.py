"""An inverter family: registers in front of some of the plant's devices. It knows nothing of the presets."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

from controller.devices.grid.spec import grids_of
from controller.devices.storage.spec import StorageSpec
from plant_sim.dialects.base import Installation, Presets
from plant_sim.dialects.modbus.registers import Point, Refusal, RefusedError, Setting
from plant_sim.plant.devices.base import within
from plant_sim.plant.devices.renewable import Renewable
from plant_sim.plant.interval import Interval
from plant_sim.plant.orders import Order
from plant_sim.plant.plant import Plant

HOLDING, INPUT = 3, 4
_STRING_VOLTS = 350.0


@dataclass(frozen=True)
class Measured:
    """What its meters show, or NaN. The panels and the battery are on the DC side, and `output_w` on the AC side."""

    import_w: float
    sun_w: float
    charge_w: float
    output_w: float
    level_pct: float
    max_charge_w: float
    max_discharge_w: float


class NoAnswerError(Exception):
    """The equipment is switched off, or cannot be reached."""


class Family(Installation):
    """Its timers run on the plant's clock."""

    unit = 1
    low_first = False
    # The functions that give its readings. Settings are holding registers.
    reading_functions: ClassVar[tuple[int, ...]] = (HOLDING,)
    longest_read: ClassVar[int] = 125
    one_client: ClassVar[bool] = False
    # In real seconds: it is busy for so long after a client connects, and after each answer.
    settling_s: ClassVar[float] = 0.0
    pause_s: ClassVar[float] = 0.0

    def __init__(self, plant: Plant, presets: Presets) -> None:
        super().__init__(plant, presets)
        self.unit = next((int(preset["unit"]) for preset in presets.values() if "unit" in preset), self.unit)
        spec = cast(StorageSpec, plant.site.devices[self.store]) if self.store else None
        self.rated_charge_w = 1000 * spec.max_charge_kw if spec else 0.0
        self.rated_discharge_w = 1000 * spec.max_discharge_kw if spec else 0.0
        self.capacity_wh = 1000 * spec.capacity_kwh if spec else 0.0
        self._hybrid = plant.site.hybrid_of(self.store) if self.store else None
        self.rated_w = 1000 * self._hybrid.spec.max_power_kw if self._hybrid else self.rated_battery_w
        panels = self._hybrid.panels if self._hybrid else self.named("renewable")
        self._panels = [cast(Renewable, plant.equipment[name]) for name in panels]
        self._settings = self.settings()
        self.values = {address: setting.default for address, setting in self._settings.items()}
        # By address: how often each setting has been written, and when last.
        self.writes: Counter[int] = Counter()
        self._written_ms: dict[int, int] = {}
        self.refusals = 0
        self._words: dict[int, dict[int, int]] = {}
        self._shown_ms: int | None = None
        self._sun_cap_w = math.inf
        # On the plant's clock: it gives no answer until the first, and answers "busy" until the second.
        self.away_until_ms = self.busy_until_ms = -math.inf
        # As an inverter with no battery does, whose only supply is its panels.
        self.sleeps_in_the_dark = False
        # Whether it acknowledges writes and does nothing with them.
        self.ignores_writes = False
        self.strings_in_use = 2
        self.power_on()

    def power_on(self) -> None:
        """Set whatever it remembers beside its registers."""
        return

    def restart(self, away_s: float = 0.0, keeps_stored: bool = True) -> None:
        """It comes back after `away_s` with its registers at their defaults, but for those that are stored."""
        defaults = {address: setting.default for address, setting in self._settings.items()}
        self.values, self._written_ms = defaults | (self.stored_values if keeps_stored else {}), {}
        self.away_until_ms = self.plant.time_ms + 1000 * away_s
        self.power_on()

    @abstractmethod
    def settings(self) -> dict[int, Setting]:
        """By address."""

    @abstractmethod
    def readings(self, now: Measured) -> Iterable[Point]:
        """Those of its own unit."""

    def other_units(self, now: Measured) -> Mapping[int, Iterable[Point]]:
        return {}

    def accept(self, values: Mapping[int, float]) -> None:
        """Act on a write, just before `values` takes it in. Raises RefusedError."""
        return

    def lapse(self) -> None:
        """Fall back, if a timer has run out."""
        return

    @property
    def rated_battery_w(self) -> float:
        return max(self.rated_charge_w, self.rated_discharge_w)

    @property
    def flash_writes(self) -> int:
        return sum(count for address, count in self.writes.items() if self._settings[address].stored)

    @property
    def stored_values(self) -> dict[int, float]:
        return {address: value for address, value in self.values.items() if self._settings[address].stored}

    @property
    def most_flash_writes(self) -> int:
        """To any one setting, which is what wears out."""
        return max((self.writes[address] for address in self.stored_values), default=0)

    def age_s(self, *addresses: int) -> float:
        """The time since any of these settings was last written."""
        return (self.plant.time_ms - max(self._written_ms.get(address, -math.inf) for address in addresses)) / 1000

    def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        """It fills gaps with zeros, but the first and the last register must exist. Raises RefusedError."""
        self._attend()
        if not 1 <= count <= self.longest_read:
            raise RefusedError(Refusal.VALUE)
        words = dict(self._unit_words(unit)) if function in self.reading_functions else {}
        if unit == self.unit and function == HOLDING:
            words |= self._as_words(self.readable_settings())
        if address not in words or address + count - 1 not in words:
            raise RefusedError(Refusal.ADDRESS)
        return [words.get(at, 0) for at in range(address, address + count)]

    def readable_settings(self) -> Iterable[Point]:
        return ((address, setting.kind, self.values[address]) for address, setting in self._settings.items())

    def write(self, unit: int, function: int, address: int, words: Sequence[int]) -> None:
        """All of it, or none. Raises RefusedError."""
        self._attend()
        self._unit_words(unit)
        values, at = {}, 0
        while at < len(words):
            setting = self._settings.get(address + at) if unit == self.unit else None
            if setting is None or at + setting.kind.size > len(words):
                raise RefusedError(Refusal.ADDRESS)
            if function not in setting.functions:
                raise RefusedError(Refusal.FUNCTION)
            values[address + at] = value = setting.kind.value(words[at : at + setting.kind.size], self.low_first)
            if not setting.allows(value):
                raise RefusedError(Refusal.VALUE)
            at += setting.kind.size
        if self.ignores_writes:
            return
        self.accept(values)
        self.values |= values
        self.writes.update(values.keys())
        self._written_ms |= dict.fromkeys(values, self.plant.time_ms)

    def _attend(self) -> None:
        """Raises NoAnswerError and RefusedError."""
        if self.plant.time_ms < self.away_until_ms or (self.sleeps_in_the_dark and not self.sun_w):
            raise NoAnswerError
        if self.plant.time_ms < self.busy_until_ms:
            raise RefusedError(Refusal.BUSY)

    def strings_w(self, now: Measured, inputs: int) -> list[float]:
        """The sun's power at each of its inputs. No two strings are alike."""
        weights = [max(self.strings_in_use + 1 - at, 0) if at < self.strings_in_use else 0 for at in range(inputs)]
        return [now.sun_w * weight / sum(weights) for weight in weights]

    def _unit_words(self, unit: int) -> dict[int, int]:
        if self._shown_ms != self.plant.time_ms:
            self._shown_ms, now = self.plant.time_ms, self.measure()
            self.lapse()
            units = {**self.other_units(now), self.unit: self.readings(now)}
            self._words = {number: self._as_words(points) for number, points in units.items()}
        if unit not in self._words:
            raise RefusedError(Refusal.NO_SUCH_UNIT)
        return self._words[unit]

    def _as_words(self, points: Iterable[Point]) -> dict[int, int]:
        return {
            address + at: word
            for address, kind, value in points
            for at, word in enumerate(kind.words(value, self.low_first))
        }

    def measure(self) -> Measured:
        self.read_meters()
        sun_w = -1000 * sum(self.shown(panel.name, "power_kw") for panel in self._panels)
        charge_w = self.watts_into("storage")
        loss_w = 1000 * self._hybrid.loss_kw((charge_w - sun_w) / 1000) if self._hybrid else 0.0
        grids = list(grids_of(self.plant.site))
        limits_kw = self.limits_kw() if self.store else (0.0, 0.0)
        return Measured(
            import_w=-1000 * sum(self.shown(name, "power_kw") for name in grids),
            sun_w=sun_w,
            charge_w=charge_w,
            output_w=sun_w - charge_w - loss_w,
            level_pct=self.shown(self.store or "", "level_pct"),
            max_charge_w=1000 * limits_kw[0],
            max_discharge_w=1000 * limits_kw[1],
        )

    def steer(self) -> None:
        self.read_meters()
        self.lapse()
        self._sun_cap_w = math.inf
        super().steer()
        sun_w = self.sun_w
        for panel in self._panels:
            panel.share_taken = max(self._sun_cap_w, 0.0) / sun_w if sun_w > max(self._sun_cap_w, 0.0) else 1.0

    @property
    def is_on_its_own(self) -> bool:
        """Whether it does what it would if it had never been written to."""
        self.lapse()
        return self.order() is None

    # What the families' modes are made of. Powers are the battery's, with charging positive.

    @property
    def _step(self) -> Interval:
        return Interval(self.plant.time_ms, self.plant.step_ms)

    @property
    def sun_w(self) -> float:
        """What its panels could give in this step."""
        return 1000 * sum(panel.available_kw(self._step) for panel in self._panels)

    @property
    def string_volts(self) -> float:
        """It is there in any daylight, even while the panels are turned down to nothing."""
        return _STRING_VOLTS if self.sun_w else 0.0

    @property
    def level_pct(self) -> float:
        battery = self.plant.equipment[self.store or ""]
        return 100 * (battery.level_kwh or 0.0) / battery.spec.capacity_kwh

    @property
    def clipped_w(self) -> float:
        """The sun that its AC side cannot pass."""
        return max(self.sun_w - self._passes_w, 0.0)

    @property
    def _passes_w(self) -> float:
        return 1000 * self._hybrid.spec.forward_limit_kw if self._hybrid else math.inf

    def balancing(self, least_w: float = -math.inf, most_w: float = math.inf, import_w: float = 0.0) -> Order | None:
        """Its own loop, which holds its meter at a power."""
        if not import_w and least_w <= -self.rated_discharge_w and most_w >= self.rated_charge_w:
            return None
        return Order(-import_w / 1000, min(least_w, most_w) / 1000, most_w / 1000)

    def at_power(self, charge_w: float, before_sun: bool = False) -> Order:
        """With `before_sun`, the panels are turned down to make way for a discharge."""
        if before_sun:
            self._sun_cap_w = self._passes_w + self._possible_w(charge_w)
        return Order.fixed(charge_w / 1000)

    def at_output(self, output_w: float) -> Order:
        """Its AC side is held. The battery takes the difference to the sun, and what it cannot take is lost."""
        dc_w = output_w
        if self._hybrid:
            spec = self._hybrid.spec
            dc_w = output_w / spec.efficiency if output_w > 0 else output_w * spec.backward_efficiency
            dc_w = within(dc_w, *(1000 * limit_kw for limit_kw in spec.power_range_kw))
        self._sun_cap_w = dc_w + self._possible_w(math.inf)
        return Order.fixed((self.sun_w - dc_w) / 1000)

    def _possible_w(self, charge_w: float) -> float:
        return 1000 * self.plant.equipment[self.store or ""].stance(self._step, charge_w / 1000).power_kw
