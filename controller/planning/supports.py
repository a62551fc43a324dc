"""What each fast solver can model. A site with anything else, such as a key added later, goes to the general model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache

from controller.devices.grid.phases import phases_of
from controller.fields import Settings, site_key
from controller.model.outlook import Outlook
from controller.site.site import Site, device_key

# Where the site file has something that a solver cannot model, and why not.
Refusal = tuple[tuple[str, ...], str]

_SECTIONS = "site", "control", "series"
_UNKNOWN = "cannot model this setting"


@dataclass(frozen=True, eq=False)
class Supports:
    """`keys` has the fields that a solver models or that make no difference to a plan, separated by spaces.

    They are by device type, and for `site`, `control`, and an outlook's `series`. Any other must be at its default.
    The site must have exactly one device from each group of types in `one_of`.
    """

    keys: Mapping[str, str]
    one_of: tuple[tuple[str, ...], ...] = (("storage",), ("grid",))

    def plus(self, one_of: tuple[tuple[str, ...], ...] = (), **keys: str) -> "Supports":
        more = {kind: f"{self.keys.get(kind, '')} {added}" for kind, added in keys.items()}
        return Supports({**self.keys, **more}, one_of or self.one_of)

    def site(self, site: Site) -> bool:
        return not any(self.refusals(site))

    def outlook(self, site: Site, outlook: Outlook) -> bool:
        """False if an outage, a live limit, an override or a reserve is in force, or a device has dropped out.

        The battery may have, which leaves nothing to schedule.
        """
        known = self.keys["series"].split()
        return all(
            name in outlook.states or spec.type_name == "storage" for name, spec in site.devices.items()
        ) and all(
            field in known or (field == "reserve_kwh" and not rows.any()) for (_, field), rows in outlook.series.items()
        )

    def unknown_keys(self, kind: str, settings: Settings) -> list[str]:
        """As the site file writes them."""
        others = _other_fields(type(settings), self.keys[kind])
        return [key for name, key, default in others if getattr(settings, name) != default]

    def refusals(self, site: Site) -> Iterator[Refusal]:
        inverters = [hybrid.inverter for hybrid in site.hybrids if hybrid.stores][:1]
        if len(site.nets) > 1 + len(inverters):
            yield ("devices",), "models one net, and this site has more"
        types = [kind for kind in self.keys if kind not in _SECTIONS]
        for name, spec in site.devices.items():
            if spec.type_name not in types:
                yield (*device_key(name), "type"), f"models only {', '.join(types)}"
            else:
                yield from (((*device_key(name), key), _UNKNOWN) for key in self.unknown_keys(spec.type_name, spec))
        for group in self.one_of:
            if (count := sum(spec.type_name in group for spec in site.devices.values())) != 1:
                yield ("devices",), f"needs one {' or '.join(group)}, and this site has {count}"
        if (phases := phases_of(site)) and phases.uneven:
            yield (*device_key(phases.grid), "fuse"), "cannot model devices on uneven phases"
        yield from ((("control", key), _UNKNOWN) for key in self.unknown_keys("control", site.control))
        for field in fields(site):
            if field.name not in self.keys["site"].split() and getattr(site, field.name):
                yield (site_key(field.name),), _UNKNOWN


@cache
def _other_fields(kind: type[Settings], known: str) -> list[tuple[str, str, object]]:
    """Each one's name, its key in the site file, and its default."""
    return [
        (name, field.alias or site_key(name), field.get_default(call_default_factory=True))
        for name, field in kind.model_fields.items()
        if name not in known.split()
    ]


# With these alone and prices that never change, no plan does better than `rule`.
UNCONSTRAINED = Supports(
    {
        "site": "name zone currency control window devices document location simulation connections protocol_settings "
        "weather notify holidays",
        "control": "period_ms horizon_ms policy forecaster scenarios seed errors band regime_law max_reading_age_ms",
        "series": "power_kw included_kw available_kw buy_per_kwh sell_per_kwh emissions_kg_per_kwh",
        "load": "net power_kw forecast includes included_kw",
        "renewable": "net available_kw max_power_kw curtailable forecast",
        "storage": "net capacity_kwh initial_kwh min_level_kwh max_level_kwh max_charge_kw max_discharge_kw "
        "charge_efficiency discharge_efficiency taper_from standby_kw calibrate wear_cost_per_kwh final_min_kwh "
        "final_max_kwh may_export may_charge_from_grid own_control",
        "grid": "net buy_per_kwh sell_per_kwh forecast emissions_kg_per_kwh billing_day",
    }
)
_INVERTER = "from_net to_net max_power_kw max_reverse_power_kw efficiency reverse_efficiency"
# What `single_battery.Problem` states: each period's bill depends on that period's power alone.
_ONE_BATTERY = UNCONSTRAINED.plus(
    site="carbon_price_per_kg",
    series="sell_unless_negative_per_kwh",
    storage="leak_per_h",
    grid="sell_unless_negative_per_kwh max_import_kw max_export_kw dimmed_import_kw failsafe_import_kw fuse",
    converter=_INVERTER,
    hybrid_inverter=f"{_INVERTER} dc",
)
# A reserve and an outage reach a plan as series, so only the outlooks that have them go to the general model.
# So do only the plans in which the price of a cycle is not enough to keep within `max_cycles`.
SINGLE_BATTERY = _ONE_BATTERY.plus(
    storage="reserve_kwh max_cycles", grid="outage", converter="outage", hybrid_inverter="outage"
)
SDP = _ONE_BATTERY.plus(
    one_of=(("storage", "appliance"), ("grid", "generator")),
    control="solver",
    series="energy_cost_per_kwh",
    grid="square_cost",
    generator="net square_cost max_power_kw must_run initial_kw energy_cost_per_kwh emissions_kg_per_kwh",
    appliance="net phases window may_pause",
)
