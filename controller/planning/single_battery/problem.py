"""A site with one device to steer: its loads and renewables, perhaps a hybrid inverter, and the grid or a generator."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from controller.devices.branches.converter import Converter
from controller.devices.generator.device import Generator
from controller.devices.grid.device import Grid
from controller.devices.loads.load import Load
from controller.devices.network import Network
from controller.devices.renewable.device import Renewable
from controller.devices.storage.cycle_budget import CYCLE_PRICE
from controller.devices.storage.device import Storage
from controller.model import Values
from controller.model.grid_terms import GridTerms
from controller.model.inverter import Inverter
from controller.model.offers import Moment
from controller.model.outlook import Outlook
from controller.model.plan import Powers
from controller.model.scales import FIRST_PENALTY, Scales
from controller.planning.single_battery.cheapest_import import GridLimits, cheapest
from controller.site.site import Site
from controller.timeseries.calendar import Floats


class LoadAndPrices(NamedTuple):
    """The power that must be served, the power that may be curtailed, and prices.

    The sun behind a hybrid inverter is apart from these: `sun_kw`, of which `firm_kw` cannot be turned down.
    """

    fixed_kw: Values
    free_kw: Values
    buy: Values
    sell: Values
    firm_kw: Values
    sun_kw: Values

    @property
    def net_load_kw(self) -> Values:
        return self.fixed_kw - self.free_kw - self.sun_kw

    def with_tie_breaks(self, outlook: Outlook, scales: Scales) -> "LoadAndPrices":
        """As in the general model: in the first period a trade must gain a little, and a purchase its margin."""
        tie = outlook.only_at(0, scales.tie_per_kwh)
        margin = outlook.only_at(0, outlook.purchase_margin * scales.typical_per_kwh)
        return self._replace(buy=self.buy + tie + margin, sell=self.sell - tie)

    def wanted_kw(self, inverter: Inverter, power_kw: Values) -> tuple[Values, Values]:
        """With the steered device at `power_kw`: the power to be served, and what may be curtailed beside it."""
        if inverter == Inverter():
            return self.fixed_kw + power_kw, self.free_kw
        least_kw, most_kw = inverter.to_ac_kw(self.firm_kw - power_kw), inverter.to_ac_kw(self.sun_kw - power_kw)
        return self.fixed_kw - least_kw, self.free_kw + most_kw - least_kw

    def deficit_kw(self, inverter: Inverter) -> Values:
        """What the battery would have to give for the grid to be left alone."""
        return inverter.to_dc_kw(self.fixed_kw - self.free_kw) - self.sun_kw

    def corners_kw(self, inverter: Inverter, limits: GridLimits) -> list[Values]:
        """The battery's powers at which the bill bends. The first leaves the grid alone, and wastes no sun."""
        corners_kw = []
        for import_kw in (0.0, limits.max_import_kw, -limits.max_export_kw):
            corners_kw.append(self.sun_kw - inverter.to_dc_kw(self.fixed_kw - self.free_kw - import_kw))
            corners_kw.append(self.firm_kw - inverter.to_dc_kw(self.fixed_kw - import_kw))
        return [*corners_kw, self.sun_kw, self.sun_kw - inverter.most_out_kw]


class _Given(NamedTuple):
    """By load and renewable: its power if nothing is curtailed. By renewable that can be: its least output."""

    demand_kw: Mapping[str, Values]
    firm_kw: Mapping[str, Values]


class Problem:
    """Only for a site that `supports.SINGLE_BATTERY` or `supports.SDP` accepts."""

    def __init__(self, site: Site) -> None:
        self.site, self.network = site, Network(site)
        devices, self._hybrid = self.network.devices.values(), site.hybrids[0] if site.hybrids else None
        self._source = next(device for device in devices if isinstance(device, Grid | Generator))
        self._unsteered = [device for device in devices if isinstance(device, Load | Renewable)]
        self.steered = next(device for device in devices if device.spec.type_name in ("storage", "appliance"))
        self._panels, self.inverter = self._hybrid.panels if self._hybrid else (), Inverter()
        if self._hybrid:
            self.inverter = cast(Converter, self.network.devices[self._hybrid.inverter]).inverter
        self._suns = [d for d in devices if isinstance(d, Renewable) and (d.spec.curtailable or d.name in self._panels)]

    def __reduce__(self) -> tuple[type, tuple[Site]]:
        """A network holds a cache that cannot be sent to the solver's process, so it is built again there."""
        return Problem, (self.site,)

    @property
    def store(self) -> Storage:
        return cast(Storage, self.steered)

    def limits(self, outlook: Outlook) -> GridLimits:
        grid, scales = self._source.terms(outlook), self.network.scales(outlook)
        import_kw, export_kw = (float(min(kw, scales.reach_kw)) for kw in (grid.max_import_kw, grid.max_export_kw))
        return GridLimits(import_kw, export_kw, grid.square_cost, FIRST_PENALTY * scales.dearest_per_kwh)

    def keeps_max_cycles(self, outlook: Outlook, powers: Powers) -> bool:
        """These solvers know only the price of a cycle. An answer that stays within the limit is the best under it."""
        store, tolerance_kwh = self.store, self.network.scales(outlook).tolerance_kw * outlook.period_h
        if store.cycles is None or store.name not in outlook.states:
            return True
        return store.cycles.excess_kwh(outlook, powers.power_kw(store.name)) <= tolerance_kwh

    def terms(self, outlook: Outlook) -> LoadAndPrices:
        """By scenario and period."""
        return self._terms(self._given(outlook), self._source.terms(outlook))

    def terms_now(self, moments: Mapping[str, Moment]) -> LoadAndPrices:
        return self._terms(self._given_now(moments), self._source.terms_now(moments[self._source.name]))

    def _terms(self, given: _Given, grid: GridTerms) -> LoadAndPrices:
        fixed_kw = free_kw = firm_kw = sun_kw = 0.0 * grid.buy_per_kwh
        for name, demand_kw in given.demand_kw.items():
            if name in self._panels:
                firm_kw, sun_kw = firm_kw + given.firm_kw[name], sun_kw - demand_kw
            elif name in given.firm_kw:
                free_kw = free_kw - demand_kw
            else:
                fixed_kw = fixed_kw + demand_kw
        return LoadAndPrices(fixed_kw, free_kw, grid.import_per_kwh, grid.sell_per_kwh, firm_kw, sun_kw)

    def _given(self, outlook: Outlook) -> _Given:
        demand_kw = {device.name: device.demand_kw(outlook) for device in self._unsteered}
        return _Given(demand_kw, {sun.name: sun.firm_kw(outlook) for sun in self._suns})

    def _given_now(self, moments: Mapping[str, Moment]) -> _Given:
        demand_kw = {
            d.name: -d.available_kw(moments[d.name]) if isinstance(d, Renewable) else moments[d.name].values["power_kw"]
            for d in self._unsteered
        }
        firm_kw = {sun.name: 0.0 if sun.spec.curtailable else -demand_kw[sun.name] for sun in self._suns}
        passed = min(self.inverter.most_out_kw / max(sum(firm_kw.values()), 1e-12), 1.0)
        return _Given(demand_kw, {name: passed * kw for name, kw in firm_kw.items()})

    def _shared(
        self, given: _Given, terms: LoadAndPrices, power_kw: Values, import_kw: Values
    ) -> dict[str, dict[str, Values]]:
        """The power of each renewable that can be curtailed, with what is curtailed, and that of the inverter."""
        wanted_kw, free_kw = terms.wanted_kw(self.inverter, power_kw)
        used = np.where(free_kw > 0, np.clip((wanted_kw - import_kw) / np.maximum(free_kw, 1e-12), 0.0, 1.0), 1.0)
        shared, used_behind = {}, used
        if self._hybrid:
            dc_kw = self.inverter.to_dc_kw(terms.fixed_kw - wanted_kw + used * (free_kw - terms.free_kw))
            spare_kw = np.maximum(terms.sun_kw - terms.firm_kw, 1e-12)
            used_behind = np.clip((dc_kw + power_kw - terms.firm_kw) / spare_kw, 0.0, 1.0)
            shared[self._hybrid.inverter] = {"power_kw": dc_kw}
        for name, firm_kw in given.firm_kw.items():
            curtailed_kw = ((used_behind if name in self._panels else used) - 1) * (given.demand_kw[name] + firm_kw)
            shared[name] = {"power_kw": given.demand_kw[name] + curtailed_kw, "curtailed_kw": curtailed_kw}
        return shared

    def guidance(
        self, moments: Mapping[str, Moment], now: LoadAndPrices, power_kw: float, import_kw: float
    ) -> dict[str, Mapping[str, float]]:
        """What the source, the renewables and the inverter do now, once the battery has its power."""
        shared = self._shared(self._given_now(moments), now, power_kw, import_kw)
        shared[self._source.name] = {"power_kw": -import_kw}
        return {name: {key: float(value) for key, value in own.items()} for name, own in shared.items()}

    def powers(self, outlook: Outlook, terms: LoadAndPrices, power_kw: Floats, worths: Floats | None = None) -> Powers:
        """The whole site's, once the steered device has its own. `worths` are those of a kWh in a battery."""
        limits, given, source, inverter = self.limits(outlook), self._given(outlook), self._source, self.inverter
        wanted_kw, free_kw = terms.wanted_kw(inverter, power_kw)
        bill, import_kw = cheapest(limits, terms.buy, terms.sell, wanted_kw, free_kw)
        traces = self._shared(given, terms, power_kw, import_kw)
        powers_kw = {**given.demand_kw, **{name: own.pop("power_kw") for name, own in traces.items()}}
        net, slack_kw, costs, emissions_kg = source.spec.net, {}, {}, {}
        if isinstance(source, Generator):
            fuel, output_kw = source.terms(outlook), np.clip(import_kw, 0.0, limits.max_import_kw)
            slack_kw[net], import_kw = output_kw - import_kw, output_kw
            costs[source.name] = float(outlook.probabilities @ fuel.tariff().cost(output_kw, outlook.period_h))
            emissions_kg[source.name] = float(outlook.probabilities @ fuel.emitted_kg(output_kw, outlook.period_h))
        powers_kw |= {self.steered.name: power_kw, source.name: -import_kw}
        terminals_kw = {name: {self.network.nets[name][0]: kw} for name, kw in powers_kw.items()}

        own = terms.buy
        if worths is not None:
            traces[self.steered.name] = planned = {"worth_per_kwh": worths}
            if self.store.cycles:
                planned[CYCLE_PRICE] = np.full_like(worths, self.store.cycle_price_per_kwh(outlook))
            own = np.where(power_kw > 0, *self.store.worths_per_kwh(planned))
        # The price lies between what a little less and a little more would cost. Within that, the battery's own holds.
        step_kw = self.network.scales(outlook).tolerance_kw
        less, more = (
            (cheapest(limits, terms.buy, terms.sell, wanted_kw + kw, free_kw)[0] - bill) / kw
            for kw in (-step_kw, step_kw)
        )
        prices = {net: np.clip(own, less, more)}
        if self._hybrid:
            dc_kw = powers_kw[self._hybrid.inverter]
            terminals_kw[self._hybrid.inverter][net] = -inverter.to_ac_kw(dc_kw)
            passed = np.where(dc_kw > 0, inverter.efficiency, 1 / inverter.backward_efficiency)
            is_full = (dc_kw > inverter.most_out_kw - step_kw) | (dc_kw < step_kw - inverter.most_in_kw)
            prices[net] = np.clip(own / passed, less, more)
            prices[self._hybrid.spec.from_net] = np.where(is_full, own, passed * prices[net])
        traces = {name: kept for name, kept in traces.items() if kept}
        return Powers(terminals_kw, traces, prices, slack_kw, (), costs, emissions_kg)
