"""Prometheus metrics. Events are counted as they happen, and the rest is read from the status at each scrape."""

import math
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from importlib.metadata import version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    Summary,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.cycle.snapshot import FaultKind, Mode
from controller.devices.grid.spec import GridSpec, grids_of
from controller.model.offers import Moment
from controller.site.connections.binding import NATIVE
from controller.site.fuse import CURRENTS
from controller.status.status import Status

_STEP_BUCKETS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3)
_PLAN_BUCKETS_S = (0.03, 0.1, 0.3, 1, 3, 10, 30, 120)
# Enough for a steady median, and bounded for a year of uptime.
_DURATIONS_KEPT = 2000

# A sample's labels, and then its value.
Samples = Iterable[tuple[tuple[str, ...], float]]


class EventCounters:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"gridhelm_{name}", meaning, labels, registry=registry)

        self._rejected = counter("messages_rejected", "MQTT messages that were ignored.", "device", "reading", "reason")
        # So that no rejections can be told from no data.
        self._rejected.labels("", "override", "refused")
        self.cycles = counter("cycles", "Runs of the control cycle.")
        self.periods_missed = counter("periods_missed", "Periods in which the cycle did not run.")
        self.fallback_periods = counter("fallback_periods", "Periods in which control stepped down.")
        self.fallback_count = 0
        self.plan_failures = counter("plan_failures", "Solves that gave no usable plan.")
        self._plan_duration = Histogram(
            "gridhelm_plan_duration_seconds",
            "Time to forecast, solve and check.",
            buckets=_PLAN_BUCKETS_S,
            registry=registry,
        )
        self.steps = Histogram(
            "gridhelm_step_duration_seconds",
            "Time from a step's start until its commands are with the links.",
            buckets=_STEP_BUCKETS_S,
            registry=registry,
        )
        self.fits = Summary("gridhelm_fit_duration_seconds", "Time to refit the forecasts.", registry=registry)
        self._durations_s: deque[float] = deque(maxlen=_DURATIONS_KEPT)

    def note_rejection(self, device: str, reading: str, reason: str) -> None:
        self._rejected.labels(device, reading, reason).inc()

    def note_fallbacks(self, periods: int) -> None:
        self.fallback_periods.inc(periods)
        self.fallback_count += periods

    def note_plan(self, duration_s: float) -> None:
        self._plan_duration.observe(duration_s)
        self._durations_s.append(duration_s)

    @property
    def plan_ms_median(self) -> float:
        return 1000 * statistics.median(self._durations_s or [0.0])


def exposition(tally: EventCounters, status: Status) -> bytes:
    return generate_latest(tally.registry) + generate_latest(_Gauges(status))


def _gauge(name: str, meaning: str, labels: tuple[str, ...], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"gridhelm_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family


class _Gauges(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status
        self._moments = status.decision.situation.moments if status.decision else {}

    def collect(self) -> Iterator[Metric]:
        status, site, totals = self._status, self._status.site, self._status.totals
        about = site.name, site.control.policy, site.currency, version("gridhelm")
        yield _gauge("site_info", "What is being run.", ("site", "policy", "currency", "version"), [(about, 1)])
        broker = [((), status.links[NATIVE].connected)] if NATIVE in status.links else []
        yield _gauge("broker_connected", "1 while connected to the MQTT broker.", (), broker)
        links = [((kind,), health.connected) for kind, health in status.links.items()]
        yield _gauge("link_connected", "1 while a link reaches its equipment.", ("link",), links)
        yield _gauge("shadow", "1 if it only watches and commands nothing.", (), [((), status.shadow)])
        modes = (((mode,), mode is status.mode) for mode in Mode)
        yield _gauge("mode", "1 for what the commands rest on.", ("mode",), modes)
        yield _gauge("fault", "1 while a fault lasts.", ("kind", "device"), self._faults())
        yield _gauge("fault_start_time_seconds", "When a standing fault began.", ("kind", "device"), self._starts())
        overrides = status.decision.situation.overrides if status.decision else ()
        yield _gauge("overrides", "Overrides in force.", (), [((), len(overrides))])
        for name, meaning, samples in (
            ("power_watts", "Measured power into the device; NaN when stale.", self._readings("power_kw", 1000)),
            ("setpoint_watts", "Commanded power into the device; NaN when released.", self._setpoints()),
            ("level_ratio", "A store's level; NaN when stale.", self._readings("level_pct", 0.01)),
            ("temperature_celsius", "A heated or cooled space; NaN when stale.", self._readings("temperature_c", 1)),
            ("forecast_error_watts", "The reading less its forecast from a period earlier.", self._forecast_errors()),
        ):
            yield _gauge(name, meaning, ("device",), samples)
        ages = ((key, age_ms / 1000) for key, age_ms in status.inputs.ages_ms(status.steady_ms).items())
        yield _gauge("reading_age_seconds", "Time since the last good reading.", ("device", "reading"), ages)
        delays = (((name, meter), s) for name, meters in status.delays_s.items() for meter, s in meters.items())
        yield _gauge("command_delay_seconds", "Until a command shows on a meter.", ("device", "meter"), delays)
        for metric, meaning, part in (
            ("setting_stated", "A setting that is being learnt, as the site file has it.", "stated"),
            ("setting_learnt", "What the readings say of that setting.", "learnt"),
            ("setting_learnt_in_use", "1 while plans use the learnt value.", "in_use"),
        ):
            yield _gauge(metric, meaning, ("device", "setting"), self._estimates(part))
        left = [((name,), writes) for name, writes in status.writes_left.items()]
        yield _gauge("writes_left", "What the last 24 hours have left of a budget of writes.", ("device",), left)
        budgets = (((name,), most) for name in site.devices if (most := site.max_per_day(name)))
        yield _gauge("write_budget", "The changes of command that a day may have.", ("device",), budgets)
        yield _gauge("tariff_per_kwh", "The grid's price now.", ("device", "direction"), self._tariffs())
        yield _gauge("grid_limit_watts", "The grid's limit now, if any.", ("device", "direction"), self._limits())
        yield _gauge(
            "current_amperes", "On each phase of a fuse; NaN when stale.", ("device", "phase"), self._currents()
        )
        yield _gauge("net_price_per_kwh", "The plan's cost of one more kWh on a net.", ("net",), self._net_prices())
        for name, meaning, money in (
            ("cost", "Money spent since the state was begun. It falls when the site earns.", totals.cost),
            ("rule_cost", "What the rule would have spent in that time.", totals.rule_cost),
            ("saving", "The rule's cost less the real one.", totals.saving),
        ):
            yield _gauge(name, meaning, (), [((), money)])

    def _faults(self) -> Samples:
        """Each kind is always there, so that no fault can be told from no data."""
        quiet = {(str(kind), ""): 0 for kind in FaultKind}
        return (quiet | {(str(fault.kind), fault.device): 1 for fault in self._status.faults}).items()

    def _starts(self) -> Samples:
        """Of several faults of one kind on one device, the oldest counts."""
        newest_first = sorted(self._status.fault_since_ms.items(), key=lambda pair: -pair[1])
        return {(str(fault.kind), fault.device): since_ms / 1000 for fault, since_ms in newest_first}.items()

    def _readings(self, reading: str, factor: float) -> Samples:
        for name, spec in self._status.site.devices.items():
            if reading in spec.all_readings:
                values = self._moments[name].values if name in self._moments else {}
                # A shadow run's moments are those of its simulated devices.
                values = self._status.measured(name) if self._status.shadow else values
                yield (name,), factor * values.get(reading, math.nan)

    def _estimates(self, part: str) -> Samples:
        for name, estimates in self._status.estimates.items():
            yield from (((name, field), float(getattr(one, part))) for field, one in estimates.items())

    def _setpoints(self) -> Samples:
        for name, command in self._status.decision.commands.items() if self._status.decision else ():
            yield (name,), math.nan if command.power_kw is None else 1000 * command.power_kw

    def _grids(self) -> list[tuple[str, GridSpec, Moment]]:
        grids = grids_of(self._status.site)
        return [(name, grids[name], moment) for name, moment in self._moments.items() if name in grids]

    def _tariffs(self) -> Samples:
        for name, _, moment in self._grids():
            yield from (((name, way), moment.values.get(f"{way}_per_kwh", math.nan)) for way in ("buy", "sell"))

    def _limits(self) -> Samples:
        for name, spec, moment in self._grids():
            limits_kw = zip(("import", "export"), spec.limits_kw(moment.values), strict=True)
            yield from (((name, way), 1000 * limit_kw) for way, limit_kw in limits_kw if limit_kw < math.inf)

    def _currents(self) -> Samples:
        for name, spec, moment in self._grids():
            if spec.fuse:
                for phase, reading in enumerate(CURRENTS[: spec.fuse.phases], 1):
                    yield (name, f"L{phase}"), moment.values.get(reading, math.nan)

    def _net_prices(self) -> Samples:
        plan, decision = self._status.plan, self._status.decision
        if plan and decision and (period := plan.period_at(decision.situation.time_ms)) is not None:
            yield from (((net,), float(plan.expected(prices)[period])) for net, prices in plan.price_per_kwh.items())

    def _forecast_errors(self) -> Samples:
        if (outlook := self._status.earlier_outlook) is None:
            return
        for name, moment in self._moments.items():
            period = (moment.time_ms - int(outlook.edges_ms[0])) // outlook.period_ms
            for field, measure in self._status.site.devices[name].uncertain.items():
                if measure.load_sign and 0 <= period < outlook.periods and (name, field) in outlook.series:
                    forecast_kw = float(outlook.probabilities @ outlook.series[name, field][:, period])
                    yield (name,), 1000 * (moment.values.get(measure.reading, math.nan) - forecast_kw)
