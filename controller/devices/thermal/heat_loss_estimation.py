"""A room's or a tank's conductance, from its temperature and metered power.

Its heat capacity and cop are taken as stated. An error in either, and the sun through a window, end up in the
conductance, which is where a plan needs them.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.devices.calibration.fitting import robust_fit
from controller.devices.calibration.learner import Estimate, Learner, ObservedInterval
from controller.devices.thermal.heat_balance import Balance, Balances
from controller.devices.thermal.model import ThermalLoadModel
from controller.devices.thermal.spec import ThermalLoadSpec
from controller.model.offers import clamp
from controller.site.learnt_settings import LEARNT

# In this long a tank cools by several steps of its sensor, and a night holds one such window without a draw.
_WINDOW_H = 4.0
# A week of them is kept, and two days' are needed.
_WINDOWS_KEPT = 42
_LEAST_WINDOWS = 12
# Nearer than this to its surroundings, the sensors' offsets are as large as the difference.
_LEAST_LEAD_K = 3.0
_LEAST_NOISE_K = 0.05
# A window is taken to have had no draw if it lost at most this much more than the quietest quarter did.
_QUIET_K = 0.6
# A heat pump's standby is below this share of its rating.
_IDLE_SHARE = 0.03
# Wind and sun change a house's losses by this share from week to week. A difference is used from here on, if it is
# also so many standard errors, and then followed in steps of half as much.
_WEATHER_SHARE = 0.1
_ERRORS = 3.0
# What is used stays within this factor of the site file's. Beyond the second the file is far off.
_BOUND = 3.0
_FAR = 1.5


class HeatLossLearner(Learner):
    def __init__(self, device: ThermalLoadModel, spec: ThermalLoadSpec, settings_digest: str) -> None:
        """`settings_digest` changes with the settings that the saved windows rest on."""
        super().__init__()
        self._name, self._spec, self._settings_digest = device.name, spec, settings_digest
        self._balances, self._open = Balances(device), Balance()
        # Each is the heat that stayed in it or leaked, the lead on its surroundings, and the rise.
        self._windows: deque[list[float]] = deque(maxlen=_WINDOWS_KEPT)
        self._used_kw_per_k: float | None = None

    @property
    def _has_unseen_draws(self) -> bool:
        return self._spec.draw_kw is not None and not self._spec.has_fixed_draw

    def observe(self, step: ObservedInterval) -> None:
        balance = self._balances.of(step)
        # Heating would hide a draw behind any error in the cop, so only a tank at rest is judged.
        is_heating = step.readings.get("power_kw", 0.0) > _IDLE_SHARE * self._spec.max_power_kw
        if balance is None or (self._has_unseen_draws and is_heating):
            self._open = Balance()
            return
        self._open = window = self._open.plus(balance)
        if window.hours < _WINDOW_H - 1e-9:
            return
        self._open = Balance()
        if abs(window.lead_kh) >= _LEAST_LEAD_K * window.hours:
            row = window.heat_kwh - window.drawn_kwh, window.lead_kh, window.rise_k
            self._windows.append([float(f"{value:.4g}") for value in row])
            self._judge()

    def _fit(self) -> tuple[float, float] | None:
        """How many times the stated conductance it has, and the standard error of that."""
        spec = self._spec
        net_kwh, lead_kh, rise_k = np.array(self._windows).reshape(-1, 3).T
        stated_k = spec.conductance_kw_per_k * lead_kh / spec.heat_capacity_kwh_per_k
        more_k = net_kwh / spec.heat_capacity_kwh_per_k - rise_k - stated_k
        if self._has_unseen_draws and more_k.size:
            quiet = more_k <= np.quantile(more_k, 0.25) + _QUIET_K
            stated_k, more_k = stated_k[quiet], more_k[quiet]
        if len(more_k) < _LEAST_WINDOWS:
            return None
        more, errors = robust_fit(stated_k[:, None], more_k, np.array([_BOUND]), _LEAST_NOISE_K)
        return clamp(1 + float(more[0]), 1 / _BOUND, _BOUND), float(errors[0])

    def _judge(self) -> None:
        if (fitted := self._fit()) is None:
            return
        (factor, error), stated, used = fitted, self._spec.conductance_kw_per_k, self._used_kw_per_k
        found = float(f"{factor * stated:.3g}")
        least = _WEATHER_SHARE / 2 if used else max(_WEATHER_SHARE, _ERRORS * error)
        if abs(factor - 1) < _WEATHER_SHARE / 2:
            used = None
        elif abs(found / (used or stated) - 1) > least:
            used = found
        self._used_kw_per_k = used
        self.estimates = {"conductance_kw_per_k": Estimate(stated, used or found, used is not None)}
        self.values = {f"{LEARNT}conductance_kw_per_k": used} if used else {}
        self.warning = ""
        if used and not 1 / _FAR < used / stated < _FAR:
            self.warning = (
                f"the readings of {self._name} show other heat losses than the site file has, so plans go by the "
                "readings. Copy the learnt conductance from the detail page, or check its cop and draw"
            )

    def save(self) -> dict[str, Any]:
        if not self._windows:
            return {}
        return {
            "spells": [list(one) for one in self._windows],
            "used": self._used_kw_per_k,
            "premises": self._settings_digest,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        if saved["premises"] == self._settings_digest:
            self._windows.extend([float(net), float(lead), float(rise)] for net, lead, rise in saved["spells"])
            self._used_kw_per_k = None if saved["used"] is None else float(saved["used"])
            self._judge()
