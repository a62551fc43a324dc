"""Devices that join two nets."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.fields import Efficiency, Name, Power, Rating, Share, WrongKeyError, listed
from controller.site.spec import Fallible


class BranchSpec(Fallible):
    drawn_as = "link"
    net_fields = ("from_net", "to_net")

    from_net: Name = Field(alias="from")
    to_net: Name = Field(alias="to")
    max_power_kw: Rating = math.inf

    @model_validator(mode="after")
    def _has_no_single_net(self) -> Self:
        if "net" in self.model_fields_set:
            raise WrongKeyError("net", "`from` and `to` name its nets. Remove this key")
        return self

    @property
    def nets(self) -> tuple[str, ...]:
        return self.from_net, self.to_net

    @property
    def can_supply(self) -> bool:
        return False

    @property
    def reversible(self) -> bool:
        return True


class LineSpec(BranchSpec):
    type_name = "line"

    loss: Share = 0.0

    @model_validator(mode="after")
    def _loss_has_a_scale(self) -> Self:
        if self.loss and math.isinf(self.max_power_kw):
            raise WrongKeyError("max_power", "`loss` is the share lost at max_power. Add max_power")
        if self.loss > 0.5:
            raise WrongKeyError("loss", "a line that loses over half cannot be modelled. Use at most 50 %")
        return self

    @property
    def loss_per_kw(self) -> float:
        """The loss in kW is this times the square of the flow at the line's middle."""
        return self.loss / self.max_power_kw


class ConverterSpec(BranchSpec):
    type_name = "converter"

    max_power_kw: Rating
    max_reverse_power_kw: Power | None = None
    efficiency: Efficiency = 1.0
    reverse_efficiency: Efficiency | None = None

    @property
    def forward_limit_kw(self) -> float:
        """The most that enters at `from`."""
        return self.max_power_kw

    @property
    def backward_limit_kw(self) -> float:
        return self.max_power_kw if self.max_reverse_power_kw is None else self.max_reverse_power_kw

    @property
    def backward_efficiency(self) -> float:
        return self.reverse_efficiency or self.efficiency

    @property
    def reversible(self) -> bool:
        return self.backward_limit_kw > 0

    @property
    def power_range_kw(self) -> tuple[float, float]:
        return -self.backward_limit_kw * self.backward_efficiency, self.forward_limit_kw


class HybridInverterSpec(ConverterSpec):
    """The panels and stores named in `dc` share it. As on its label, `max_power` is on the AC side."""

    type_name = "hybrid_inverter"
    commanded = False

    dc: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(min_length=1)
    # Loading gives it a net of its own, and moves its devices there.
    from_net: Name = Field("dc", alias="from")
    to_net: Name = Field("main", alias="to")
    # Makers state a weighted efficiency within a point of this.
    efficiency: Efficiency = 0.97

    @model_validator(mode="after")
    def _has_no_single_net(self) -> Self:
        for field, key in (("net", "net"), ("from_net", "from")):
            if field in self.model_fields_set:
                raise WrongKeyError(key, "`dc` names the devices behind it, and `to` its AC net. Remove this key")
        return self

    @property
    def forward_limit_kw(self) -> float:
        return self.max_power_kw / self.efficiency
