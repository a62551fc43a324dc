"""What the controller asks of every device."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np
from typing_extensions import TypeVar

from controller.devices.calibration.learner import Learner
from controller.devices.claim import Claim, Excesses
from controller.model.expectations import VISIBLE_CHANGES, ExpectedChange, TargetRisk
from controller.model.grid_terms import GridTerms
from controller.model.held_power import held_series, hold_in_plan
from controller.model.offers import BranchFlow, Moment, Offer
from controller.model.outlook import Outlook
from controller.model.plan import Outcome, Shortfall
from controller.model.relaxations import Expression
from controller.model.scales import Scales
from controller.site.behaviours import PumpState
from controller.site.site import Site
from controller.site.spec import Spec
from controller.timeseries.calendar import Floats

if TYPE_CHECKING:
    # Only the process that solves loads cvxpy, which takes 90 MB.
    from controller.model.frame import Frame

S = TypeVar("S", bound=Spec, default=Any)

MODELS: dict[type[Spec], type[Device]] = {}
# The share of a predicted change by which a model may be wrong, if its device does not say.
_MODEL_ERROR_SHARE = 0.5
# Less than this, missing at a deadline, is not worth a fault.
_NOTABLE_KWH = 0.5


class Device(ABC, Generic[S]):
    """A device's model. Subclassing with `spec=` makes it the model of that type.

    `state` is what the device remembers from reading to reading. `build` runs once, perhaps in
    another process, so it must read the state through `start` and never from `self.state`.
    """

    # Without these fresh values the device is released and left out of plans.
    needs: ClassVar[tuple[str, ...]] = ()
    # Whether the site's balance is unknown without them, so that every device is released.
    essential: ClassVar[bool] = False
    # Readings whose last value stands however old it is, because silence does not lift a limit.
    latches: ClassVar[tuple[str, ...]] = ()
    # The words for taking power, and for giving it.
    verbs: ClassVar[tuple[str, str]] = ("using", "giving")
    # Whether its own `offer` keeps to `forced_kw`. Otherwise the tracker holds it there.
    offers_forced_power: ClassVar[bool] = False
    # Readings that change so slowly that control goes on with the last value when one is lost.
    slow_readings: ClassVar[tuple[str, ...]] = ()
    # Whether it gives less than it is allowed when the site cannot take more.
    curtails_itself: ClassVar[bool] = False

    def __init_subclass__(cls, spec: type[Spec] | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if spec is not None:
            MODELS[spec] = cls

    def __init__(self, name: str, spec: S, site: Site) -> None:
        self.name = name
        self.spec = spec
        self.site = site
        self.state = self.opening_state()
        # Prices that are known only as they arrive.
        self.measured_prices = tuple(m.reading for m in spec.uncertain.values() if m.reading.endswith("_per_kwh"))

    def opening_state(self) -> dict[str, float]:
        """The state before any reading, from the site file."""
        return {}

    def save(self) -> dict[str, float]:
        """What outlives a restart or a reload: `state`, and anything more that no plan or decision reads."""
        return dict(self.state)

    def restore(self, saved: Mapping[str, float]) -> None:
        """Take back what `save` gave, or a bare `state`. The settings may have changed since."""
        self.state.update((key, saved[key]) for key in self.state.keys() & saved.keys())

    def forget(self, days: range) -> None:
        """Drop what readings on these local days have left in the state for good."""
        return

    def infer(self, values: Mapping[str, float]) -> Mapping[str, float]:
        """Stand-ins for readings that are absent. With `<reading>_is_bound`, one is not learnt from."""
        return {}

    def is_ready(self, moment: Moment) -> bool:
        return moment.values.keys() >= {*self.needs, *self.measured_prices}

    def blinds(self, moment: Moment) -> bool:
        """Whether, for want of its readings, nothing can be decided for any device."""
        return (self.essential or bool(self.measured_prices)) and not self.is_ready(moment)

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        """Update `state`. A `power_kw` reading covers the time elapsed. Return True to ask for a new plan."""
        return False

    def note_plan(self, scales: Scales) -> None:
        """A new plan, with powers and prices of these sizes, is followed from now on."""
        return

    def learners(self) -> dict[str, Learner]:
        """What estimates its real settings from its readings, by the name under which each is saved."""
        return {}

    def derived(self, outlook: Outlook) -> Mapping[str, Floats]:
        """Series, by scenario and period, that follow from its others, in hindsight too. They may replace one."""
        return {}

    def conditions(self, moment: Moment, outlook: Outlook) -> Mapping[str, Floats]:
        """Extra series, by period, that a plan needs only now: a lowered limit, an outage, an override."""
        if "forced_kw" not in moment.values:
            return {}
        is_forced = outlook.edges_ms[:-1] < moment.values["forced_until_ms"]
        return held_series(np.full(outlook.periods, moment.values["forced_kw"]), is_forced)

    @abstractmethod
    def build(self, frame: Frame) -> Expression:
        """State the device's limits and costs, and return the power into it; a link returns one for each end."""

    def couple(self, frame: Frame) -> None:
        """State limits that involve other devices, once all are built."""
        return

    def outcome(self, outlook: Outlook, power_kw: Floats) -> Outcome | None:
        """Its cost and levels, for a type whose planned powers are enough to tell. Others keep the solver's."""
        return None

    def check(self, claim: Claim) -> Excesses:
        """Test a plan against its limits, without using `build`. Yield what is wrong, and by how many kW."""
        yield from ()

    def check_cost(self, claim: Claim) -> Floats | None:
        """What its planned powers cost in each scenario, without `square_cost`. None takes the plan's word."""
        return None

    def explain(self, moment: Moment, power_kw: float, grid: GridTerms | None) -> Iterator[str]:
        """Sentences on why it takes `power_kw` now. `grid` has the prices of the site's first grid that works."""
        yield from ()

    @abstractmethod
    def offer(self, moment: Moment) -> Offer | BranchFlow:
        """What the device would do now: by the plan if `moment.planned`, else by the rule."""

    def curtailed_kw(self, moment: Moment, power_kw: float) -> float:
        """The free generation that it gives up while it takes `power_kw`."""
        return 0.0

    def setpoint_kw(self, moment: Moment, power_kw: float) -> float:
        """The command that makes the device take `power_kw`. It is about to be sent."""
        return power_kw

    def readings_after(self, moment: Moment, power_kw: float, hours: float) -> Mapping[str, float]:
        """What the readings of its state would be after taking `power_kw` for `hours`."""
        return {}

    def cost_per_h(self, moment: Moment, power_kw: float) -> float:
        """The money that taking `power_kw` really spends."""
        return self.spec.square_cost * power_kw**2

    def cost_of_change(self, before: Mapping[str, float], after: Mapping[str, float]) -> float:
        """The money spent once, such as on a start, between two of its states."""
        return 0.0

    def terminals(self, frame: Frame) -> tuple[Expression, ...]:
        built = self.build(frame)
        powers = built if isinstance(built, tuple) else (built,)
        frame.spend_square(self.spec.square_cost, powers[0], *self.spec.power_range_kw)
        hold_in_plan(frame, self.name, powers[0])
        frame.flows[f"into {self.name}"].append(powers[0])
        if self.spec.commanded and len(powers) == 1 and self.spec.power_range_kw[0] == 0:
            frame.flows["flexible"].append(powers[0])
        return powers

    def series(self, outlook: Outlook, field: str) -> Floats:
        """One of the spec's series, by scenario and period."""
        return outlook.series[self.name, field]

    def start(self, outlook: Outlook, key: str) -> float:
        """One entry of the state, as it stood when the outlook was taken."""
        return outlook.states[self.name][key]

    @cached_property
    def rating_kw(self) -> float:
        lowest_kw, highest_kw = self.spec.power_range_kw
        return max(-lowest_kw, highest_kw)

    def demand_kw(self, outlook: Outlook) -> Floats | float:
        """The power that it takes when nothing steers it."""
        return 0.0

    def supply_per_kwh(self, outlook: Outlook) -> Floats | None:
        """The price at which it sells energy to the site, if it does."""
        return None

    def dearest_per_kwh(self, outlook: Outlook) -> float:
        """The most that a kWh through it can cost."""
        price = self.supply_per_kwh(outlook)
        size_kw = self.rating_kw if self.rating_kw < math.inf else 1.0
        return (0.0 if price is None else float(abs(price).max())) + 2 * self.spec.square_cost * size_kw

    def balances_its_net(self, frame: Frame) -> bool:
        """Whether it can always take or give any power, so that its net needs no slack."""
        return False

    @property
    def follows_grid_meter(self) -> bool:
        """Whether, left to itself, it may drive the grid's meter to zero."""
        return False

    def contradicted(self, moment: Moment, may_be_curtailed: bool) -> tuple[str, ...]:
        """The readings that cannot be true beside its measured power."""
        return ()

    def plausible_kw(self, moment: Moment, command_kw: float, state: PumpState | None) -> tuple[float, float]:
        """The lowest and highest power that it may take while it obeys a command."""
        return command_kw, command_kw

    def test_kw(self, moment: Moment, failed_kw: float) -> float | None:
        """A harmless command that shows whether it now follows ones like `failed_kw`, if there is any."""
        return None

    def expected_changes(
        self, moment: Moment, power_kw: float, hours: float, is_held: bool
    ) -> Mapping[str, ExpectedChange]:
        """How readings of its state should move while it takes `power_kw`, which it may be held at by a command."""
        before, after = (self.readings_after(moment, power_kw, span_h) for span_h in (0.0, hours))
        amounts = {reading: after[reading] - before[reading] for reading in after.keys() & VISIBLE_CHANGES.keys()}
        return {
            reading: ExpectedChange(amount, _MODEL_ERROR_SHARE * abs(amount)) for reading, amount in amounts.items()
        }

    def excess_kw(self, moment: Moment) -> float:
        """How far its measured power is past a limit that the other devices should be keeping it within."""
        return 0.0

    def unplanned_shortfall(self, moment: Moment, outlook: Outlook, is_left_out: bool) -> Shortfall | None:
        """What it will miss that the plan does not know of, if it goes on as it is measured."""
        return None

    def target_risk(self, moment: Moment, shortfalls: Sequence[Shortfall]) -> TargetRisk | None:
        """`shortfalls` are its own in the present plan."""
        missing_kwh = sum(shortfall.amount for shortfall in shortfalls if shortfall.kind == "deadline")
        return TargetRisk(missing_kwh, f"{self.name} will not finish in time") if missing_kwh > _NOTABLE_KWH else None
