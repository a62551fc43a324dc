"""Hybrid inverters: converters that have nothing but panels and stores behind them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from controller.site.branches import ConverterSpec
from controller.site.spec import Spec

# An inverter that passes this share of its limit is taken to be full. Stated efficiencies are no closer.
_FULL_SHARE = 0.98


@dataclass(frozen=True)
class Hybrid:
    """Written either as a `hybrid_inverter`, or as a converter `from` a net of their own."""

    inverter: str
    spec: ConverterSpec
    panels: tuple[str, ...]
    stores: tuple[str, ...]

    @property
    def members(self) -> tuple[str, ...]:
        return *self.panels, *self.stores

    def may_clip(self, powers_kw: Mapping[str, float]) -> bool:
        """Whether the sun alone fills it, by its members' powers. Then more may be there than they show."""
        sun_kw, stored_kw = (sum(powers_kw[name] for name in names) for names in (self.panels, self.stores))
        return -sun_kw - max(stored_kw, 0.0) > _FULL_SHARE * self.spec.forward_limit_kw

    def loss_kw(self, taken_kw: float) -> float:
        """What the inverter loses while its members take `taken_kw` in all."""
        if taken_kw > 0:
            return taken_kw / self.spec.backward_efficiency - taken_kw
        return (self.spec.efficiency - 1) * taken_kw


def find_hybrids(devices: Mapping[str, Spec]) -> tuple[Hybrid, ...]:
    on_net: dict[str, list[str]] = defaultdict(list)
    for name, spec in devices.items():
        for net in spec.nets:
            on_net[net].append(name)
    hybrids = []
    for name, spec in devices.items():
        if isinstance(spec, ConverterSpec):
            others = [other for other in on_net[spec.from_net] if other != name]
            panels = tuple(other for other in others if devices[other].type_name == "renewable")
            stores = tuple(other for other in others if devices[other].type_name == "storage")
            if others and len(panels) + len(stores) == len(others):
                hybrids.append(Hybrid(name, spec, panels, stores))
    return tuple(hybrids)
