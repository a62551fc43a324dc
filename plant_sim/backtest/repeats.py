"""Figures over several runs of one site, each with its own seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from controller.model.plan import Shortfall
from plant_sim.backtest.results import Result

# By policy, a result for each run.
Runs = Mapping[str, Sequence[Result]]
Spreads = dict[str, dict[str, Sequence[float]]]


def interval(values: Sequence[float]) -> tuple[float, float]:
    """The 95 % confidence interval of the mean, by Student's t."""
    from scipy.special import stdtrit

    half = float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))
    return float(np.mean(values)) - half, float(np.mean(values)) + half


def mean_result(results: Sequence[Result]) -> Result:
    """The mean of each figure. Fallback periods are rounded up, so that none is hidden.

    `learnt` and `faults` are the first run's.
    """
    missed: dict[tuple[str, str, str], float] = defaultdict(float)
    for shortfall in (shortfall for result in results for shortfall in result.shortfalls):
        missed[shortfall.device, shortfall.kind, shortfall.unit] += shortfall.amount / len(results)
    means: dict[str, Any] = {
        "shortfalls": tuple(Shortfall(d, kind, amount, unit) for (d, kind, unit), amount in missed.items()),
        "learnt": results[0].learnt,
        "faults": results[0].faults,
    }
    rows = [{key: value for key, value in asdict(result).items() if key not in means} for result in results]
    for key, first in rows[0].items():
        if isinstance(first, dict):
            means[key] = {name: float(np.mean([row[key][name] for row in rows])) for name in first}
        else:
            means[key] = float(np.mean([row[key] for row in rows]))
    means["fallback_periods"] = int(np.ceil(means["fallback_periods"]))
    return Result(**means)


def spreads(runs: Runs) -> Spreads:
    """By policy: each run's cost, and intervals for the cost and for the saving on `rule` in the same runs."""
    costs = {name: [result.cost_per_day for result in results] for name, results in runs.items()}
    found: Spreads = {}
    for name, own in costs.items():
        found[name] = {"costs_per_day": own, "cost_per_day_interval": interval(own)}
        if "rule" in costs and name != "rule":
            found[name]["saving_per_day_interval"] = interval(np.subtract(costs["rule"], own).tolist())
    return found
