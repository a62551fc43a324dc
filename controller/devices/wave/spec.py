"""A wave energy converter."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from controller.fields import Rating, Settings, WrongKeyError, quantity
from controller.site.series_forms import series_of
from controller.site.spec import Measure, Spec
from controller.timeseries import units
from controller.timeseries.series import Series, Unrecorded
from forecasting.ar_model import ArModel

_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6}
_TORQUE = units.Dimension("torque", "2 MN*m", {f"{prefix}N*m": size for prefix, size in _PREFIXES.items()})
_DAMPING = units.Dimension("damping", "4 MN*m*s", {f"{prefix}N*m*s": size for prefix, size in _PREFIXES.items()})
# Far past any pendulum, and well short of a speed given in degrees or turns a minute by mistake.
_FASTEST_RAD_PER_S = 20.0


class SpeedModel(Settings):
    """The speed as an AR(2) process with one step each period, with its noise in rad/s."""

    ar: tuple[float, float]
    noise_std: float = Field(gt=0)

    @property
    def process(self) -> ArModel:
        return ArModel(np.array(self.ar), self.noise_std)

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        if not self.process.is_stable:
            raise WrongKeyError("ar", "with these the speed grows without bound. Fit them again")
        return self


class WaveSpec(Spec):
    type_name = "wave"
    drawn_as = "renewable"
    commanded = False

    max_power_kw: Rating
    damping_nms: Annotated[float, quantity(_DAMPING, zero=False)]
    max_torque_nm: Annotated[float, quantity(_TORQUE, zero=False)]
    speed_rad_per_s: Annotated[Series, series_of(units.ANGULAR_SPEED, "measured")] = Unrecorded()
    speed_model: SpeedModel | None = None

    def output_kw(self, speed_rad_per_s: Any) -> Any:
        """Speed times torque, where torque is damping times speed. Both torque and power are capped."""
        torque_nm = np.minimum(self.damping_nms * np.abs(speed_rad_per_s), self.max_torque_nm)
        return np.minimum(np.abs(speed_rad_per_s) * torque_nm / 1000, self.max_power_kw)

    @property
    def measures(self) -> Mapping[str, Measure]:
        return {"speed_rad_per_s": Measure("speed_rad_per_s")}

    def reading_range(self, reading: str) -> tuple[float, float]:
        fastest = -_FASTEST_RAD_PER_S, _FASTEST_RAD_PER_S
        return fastest if reading == "speed_rad_per_s" else super().reading_range(reading)

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.max_power_kw, 0.0
