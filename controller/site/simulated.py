"""The site file's `simulate` form of a series."""

from typing import Any, Literal

from pydantic import Field

from controller.site import units
from controller.site.fields import Context, Settings, blame
from controller.site.series import Series, Simulated


class _Form(Settings):
    simulate: Literal["household", "sun", "wind", "temperature"]
    mean: str
    seed: int = Field(0, ge=0)


def parse_simulated(data: dict[str, Any], dimension: units.Dimension, context: Context) -> Series:
    form = _Form.model_validate(data)
    return Simulated(form.simulate, blame("mean", dimension.parse, form.mean), form.seed)
