"""How much charge to ask of an inverter whose setpoint is its whole AC output."""

import math

# A shortfall within this may be the error in a preset's allowance for losses: 3 % of 8 kW of sun.
_TOLERANCE_KW = 0.25
# Other clients keep this far under the battery's limit. The panels regain that much at each refresh.
_MARGIN_KW = 0.2
# Long enough for a cloud's edge to pass, and for a few refreshes.
_PATIENCE_MS = 15_000
# An inverter that has just been taken may need up to a minute to act.
_SETTLING_MS = 45_000
# How long a ceiling stands before more is tried, and how much more at each poll. A step must show as a shortfall.
_REST_MS = 120_000
_STEP_KW = 0.5


class ChargeAcceptance:
    """Such a setpoint is the panels' measured power less the charge.

    If the battery takes less than that charge, the inverter turns the panels down to meet the setpoint. The next
    setpoint is lower still, until the battery charges from the grid in full sun. Asking for a little less than the
    battery is seen to take reverses that.
    """

    def __init__(self, now_ms: float) -> None:
        self._ceiling_kw = math.inf
        self._lowered_ms = -math.inf
        self._last_kw = math.nan
        self._short_since_ms = self._settled_ms = now_ms + _SETTLING_MS

    def accepted_kw(self, wanted_kw: float) -> float:
        return min(wanted_kw, self._ceiling_kw)

    def observe(self, wanted_kw: float, measured_kw: float, now_ms: float) -> None:
        is_short = wanted_kw > 0 and measured_kw < self.accepted_kw(wanted_kw) - _TOLERANCE_KW
        is_steady, self._last_kw = abs(measured_kw - self._last_kw) <= _TOLERANCE_KW, measured_kw
        if wanted_kw <= 0:
            self._ceiling_kw = math.inf
        if not (is_short and is_steady):
            self._short_since_ms = max(now_ms, self._settled_ms)
        if now_ms - self._short_since_ms >= _PATIENCE_MS:
            self._ceiling_kw = max(measured_kw, 0.0) - _MARGIN_KW
            self._lowered_ms = self._short_since_ms = now_ms
        elif not is_short and now_ms - self._lowered_ms >= _REST_MS:
            self._ceiling_kw += _STEP_KW
