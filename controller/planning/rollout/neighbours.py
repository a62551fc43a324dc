"""The devices that make up the difference when the rollout changes a battery's power."""

from dataclasses import replace
from typing import cast

import numpy as np

from controller.devices.branches.converter import Converter
from controller.devices.grid.device import Grid
from controller.devices.network import Network
from controller.devices.renewable.device import Renewable
from controller.devices.storage.device import Storage
from controller.model.inverter import Inverter
from controller.model.outlook import IN_SERVICE, Outlook
from controller.model.plan import Powers
from controller.timeseries.calendar import Floats


class Neighbours:
    """`grid` is None unless the battery feeds a net with exactly one, directly or through a hybrid inverter."""

    def __init__(self, network: Network, outlook: Outlook, powers: Powers, store: Storage) -> None:
        self._outlook, self._powers, self._store = outlook, powers, store
        self._net, self._suns = network.site.ac_net(store.name), network.planned(Renewable, outlook)
        grids = [grid for grid in network.planned(Grid, outlook) if grid.spec.net == self._net]
        self._hybrid = hybrid = network.site.hybrid_of(store.name)
        self.grid = grids[0] if len(grids) == 1 and (hybrid is None or hybrid.inverter in outlook.states) else None
        # What the battery, with any panels beside it, sends towards the grid's net.
        self.inverter, self.sent_kw = Inverter(), -powers.power_kw(store.name)
        if hybrid and self.grid:
            self.inverter = cast(Converter, network.devices[hybrid.inverter]).inverter
            self.sent_kw = powers.power_kw(hybrid.inverter)

    def surplus_kw(self) -> Floats:
        """The power at which the battery would leave nothing to export or to spill."""
        assert self.grid is not None
        spare_kw = self._powers.power_kw(self.grid.name) + self._powers.slack_kw.get(self._net, 0.0)
        needed_kw = self.inverter.to_dc_kw(self.inverter.to_ac_kw(self.sent_kw) - spare_kw)
        sent_kw = np.clip(needed_kw, -self.inverter.most_in_kw, self.inverter.most_out_kw) * self._works
        return np.asarray(self._powers.power_kw(self._store.name) + self.sent_kw - sent_kw)

    @property
    def _works(self) -> Floats | float:
        return self._outlook.series.get((self._hybrid.inverter, IN_SERVICE), 1.0) if self._hybrid else 1.0

    def around(self, power_kw: Floats) -> Powers:
        """The powers with the battery at `power_kw`.

        The grid takes the difference. What it cannot take, or would charge for, is curtailed. Any rest is a breach,
        or during an outage is spilled or unserved.
        """
        assert self.grid is not None
        powers, grid, store, inverter, net = self._powers, self.grid, self._store, self.inverter, self._net
        terminals_kw, traces = {**powers.terminals_kw, store.name: {store.spec.net: power_kw}}, dict(powers.traces)

        def curtail(on_net: str, excess_kw: Floats) -> Floats:
            """Returns how much was."""
            total_kw = np.zeros_like(power_kw)
            for sun in self._suns:
                if sun.spec.net == on_net and "curtailed_kw" in traces.get(sun.name, {}):
                    sun_kw = terminals_kw[sun.name][on_net]
                    cut_kw = np.maximum(np.minimum(excess_kw - total_kw, -sun_kw - sun.firm_kw(self._outlook)), 0.0)
                    terminals_kw[sun.name] = {on_net: sun_kw + cut_kw}
                    traces[sun.name] = {**traces[sun.name], "curtailed_kw": traces[sun.name]["curtailed_kw"] + cut_kw}
                    total_kw += cut_kw
            return total_kw

        terms, export_kw = grid.terms(self._outlook), powers.power_kw(grid.name)
        room_kw = np.maximum(np.where(terms.in_service * (terms.sell_per_kwh >= 0), terms.max_export_kw, 0), export_kw)
        sent_kw, most_out_kw = self.sent_kw + powers.power_kw(store.name) - power_kw, inverter.most_out_kw * self._works
        others_kw = export_kw + powers.slack_kw.get(net, 0.0) - inverter.to_ac_kw(self.sent_kw)
        others_kw -= curtail(net, others_kw + inverter.to_ac_kw(np.minimum(sent_kw, most_out_kw)) - room_kw)
        slack_kw = dict(powers.slack_kw)
        if self._hybrid:
            dc_net, most_in_kw = store.spec.net, inverter.most_in_kw * self._works
            fitting_kw = np.clip(inverter.to_dc_kw(room_kw - others_kw), -most_in_kw, most_out_kw)
            left_kw = sent_kw - curtail(dc_net, sent_kw - fitting_kw)
            sent_kw = np.clip(left_kw, -most_in_kw, most_out_kw)
            slack_kw[dc_net] = slack_kw.get(dc_net, 0.0) + left_kw - sent_kw
            terminals_kw[self._hybrid.inverter] = {dc_net: sent_kw, net: -inverter.to_ac_kw(sent_kw)}
        spare_kw = others_kw + inverter.to_ac_kw(sent_kw)
        terminals_kw[grid.name] = {net: spare_kw * terms.in_service}
        slack_kw |= {net: spare_kw * (1 - terms.in_service)} if net in slack_kw else {}
        # Those that the powers show are worked out afresh from them.
        stale = {(net, "spilled"), (net, "unserved"), (store.name, "final_min"), (store.name, "final_max")}
        stale |= set() if grid.spec.fuse else {(grid.name, "breach")}
        shortfalls = tuple(one for one in powers.shortfalls if (one.device, one.kind) not in stale)
        return replace(powers, terminals_kw=terminals_kw, traces=traces, slack_kw=slack_kw, shortfalls=shortfalls)
