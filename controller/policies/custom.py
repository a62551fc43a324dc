"""Policies from other packages. Each schedules some devices, and the general model plans the rest around them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from controller.errors import PlanError
from controller.model.held_power import HELD_KW, SCHEDULED_KW, held_series
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.plugins import Plugins
from controller.policies.base import Foresight, Policy
from controller.site.site import Site
from controller.text import suggest
from controller.timeseries.calendar import Floats


class CustomPolicy(ABC):
    """Subclassing with a `name` adds a policy.

    `devices` has each device's `type` and its plain settings. It is not given the `Site`, whose series hold the future.
    """

    name: ClassVar[str]
    # With 1, the outlook is the forecast's mean.
    scenarios: ClassVar[int] = 1

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" in vars(cls):
            CUSTOM_POLICIES.register(cls.name, cls)

    def __init__(self, devices: Mapping[str, Mapping[str, Any]], zone: ZoneInfo) -> None:
        self.devices = devices
        self.zone = zone

    @abstractmethod
    def schedule(self, outlook: Outlook) -> Mapping[str, ArrayLike]:
        """By device: the kW into it, in each of the outlook's periods or as one number for them all."""


CUSTOM_POLICIES = Plugins[CustomPolicy]("policy", "gridhelm.policies")


class Scheduled(Policy):
    """Runs a `CustomPolicy`, which is made at the first plan and so lives in the process that solves."""

    def __init__(self, site: Site, kind: type[CustomPolicy]) -> None:
        super().__init__(site)
        self.name, self._kind = kind.name, kind
        self._custom: CustomPolicy | None = None
        if not isinstance(kind.scenarios, int) or kind.scenarios < 1:
            raise site.document.error(("control", "policy"), f"{kind.name} must ask for 1 or more `scenarios`. Mend it")
        site.require_size(site.control.periods, kind.scenarios)

    def outlook(self, foresight: Foresight) -> Outlook:
        return foresight.expected() if self._kind.scenarios == 1 else foresight.sampled(self._kind.scenarios)

    def plan(self, outlook: Outlook, budget_s: float) -> Plan:
        with CUSTOM_POLICIES.failing_the_plan(self.name):
            self._custom = self._custom or self._kind(_plain_settings(self.site), self.site.zone)
            # A copy, so that the plan is checked against the outlook as it was.
            answer = self._custom.schedule(deepcopy(outlook))
            if not isinstance(answer, Mapping):
                raise PlanError(f"it returned {type(answer).__name__}, and not a dict of powers by device")
            schedule = {name: self._checked(name, powers_kw, outlook) for name, powers_kw in answer.items()}
        # A device that has no fresh readings is left out of the plan, and an operator's override comes first.
        schedule = {name: kw for name, kw in schedule.items() if name in outlook.states}
        series, rows = dict(outlook.series), len(outlook.probabilities)
        for name, powers_kw in schedule.items():
            if not _is_overridden(outlook, name):
                held = held_series(powers_kw, np.ones(outlook.periods, bool))
                series |= {(name, field): np.tile(row, (rows, 1)) for field, row in held.items()}
        plan = super().plan(replace(outlook, series=series), budget_s)
        traces = {
            name: {**plan.traces.get(name, {}), SCHEDULED_KW: np.tile(kw, (rows, 1))} for name, kw in schedule.items()
        }
        # Asking for more than the limits allow is no shortfall of the site's.
        shortfalls = tuple(
            one for one in plan.shortfalls if one.kind != "override" or _is_overridden(outlook, one.device)
        )
        return replace(plan, traces={**plan.traces, **traces}, shortfalls=shortfalls)

    def _checked(self, name: str, written: ArrayLike, outlook: Outlook) -> Floats:
        devices = [other for other, spec in self.site.devices.items() if spec.commanded and len(spec.nets) == 1]
        if name not in devices:
            raise PlanError(f"{name!r} is no device that takes a schedule. {suggest(str(name), devices)}")
        powers_kw = np.array(written, float)
        if powers_kw.shape not in ((), (outlook.periods,)) or not np.isfinite(powers_kw).all():
            raise PlanError(f"{name} needs one finite power, or one for each of the {outlook.periods} periods")
        return np.clip(np.broadcast_to(powers_kw, outlook.periods), *self.site.devices[name].power_range_kw)


def _is_overridden(outlook: Outlook, name: str) -> bool:
    return not outlook.series.keys().isdisjoint([(name, "forced_kw"), (name, HELD_KW)])


def _plain_settings(site: Site) -> dict[str, dict[str, Any]]:
    return {
        name: {"type": spec.type_name} | {key: value for key, value in spec if isinstance(value, float | int | str)}
        for name, spec in site.devices.items()
    }
