"""How a plan allows for the devices that it leaves out because they disobey."""

from dataclasses import replace

from controller.cycle.observer import Observer
from controller.devices.loads.spec import LoadSpec
from controller.model.outlook import Outlook
from controller.model.plan import Plan
from controller.timeseries.calendar import HOUR_MS

# Such a device is expected to go on as it is measured for this long. Each new plan starts the count again.
_GOES_ON_MS = HOUR_MS


def with_disobedient_power(observer: Observer, outlook: Outlook) -> Outlook:
    """The measured power of each is added to a load on its net."""
    site = observer.network.site
    for name in filter(observer.monitor.is_released, observer.left_out):
        loads = (other for other in outlook.states if isinstance(site.devices[other], LoadSpec))
        load = next((other for other in loads if site.devices[other].net == site.ac_net(name)), None)
        if load and len(site.devices[name].nets) == 1 and (power_kw := observer.moments[name].values.get("power_kw")):
            is_soon = outlook.edges_ms[:-1] < outlook.edges_ms[0] + _GOES_ON_MS
            rows_kw = outlook.series[load, "power_kw"] + power_kw * is_soon
            outlook = replace(outlook, series={**outlook.series, (load, "power_kw"): rows_kw})
    return outlook


def with_unplanned_shortfalls(observer: Observer, outlook: Outlook, plan: Plan) -> Plan:
    """With what devices will miss because they are not doing what they were told."""
    missed = [
        shortfall
        for name, moment in observer.moments.items()
        if (device := observer.network.devices[name]).is_ready(moment)
        if (shortfall := device.unplanned_shortfall(moment, outlook, observer.monitor.is_released(name)))
    ]
    return replace(plan, shortfalls=(*plan.shortfalls, *missed)) if missed else plan
