"""Taking a span of wrong readings out of a checkpoint and the savings. Peaks and savings go by whole local days."""

from dataclasses import replace

from controller.cycle.checkpoint import Checkpoint, States, numbers
from controller.cycle.savings import Totals
from controller.devices.network import Network
from controller.site.site import Site
from controller.timeseries.calendar import local_day


def days_of(site: Site, from_ms: int, to_ms: int) -> range:
    """The local days that the span touches."""
    return range(local_day(from_ms, site.zone), local_day(to_ms - 1, site.zone) + 1)


def checkpoint_without(site: Site, checkpoint: Checkpoint, from_ms: int, to_ms: int) -> Checkpoint:
    checkpoint = checkpoint.for_site(site)
    states = {name: numbers(state) for name, state in checkpoint.parts.get("devices", {}).items()}
    parts = {**checkpoint.parts, "devices": _states_without(site, states, days_of(site, from_ms, to_ms))}
    if from_ms <= checkpoint.time_ms and site.period_start_ms(checkpoint.time_ms) < to_ms:
        # This is the period that was under way.
        parts["forecasts"] = {}
    return replace(checkpoint, parts=parts)


def totals_without(site: Site, totals: Totals, from_ms: int, to_ms: int) -> Totals:
    days = days_of(site, from_ms, to_ms)
    return replace(totals.without(days), rule_states=_states_without(site, totals.rule_states, days))


def _states_without(site: Site, states: States, days: range) -> States:
    network = Network(site)
    network.restore(states)
    for device in network.devices.values():
        device.forget(days)
    return {name: saved for name, saved in network.save().items() if name in states}
