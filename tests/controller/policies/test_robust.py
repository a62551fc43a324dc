from dataclasses import replace

import numpy as np
import pytest

from controller.planning.hindsight import window_outlook
from controller.policies.reduction import extremes_kept
from tests.loops import cycle_of, seen
from tests.sites import battery, grid, load, near, recorded, room, site


def works(tmp_path, control=None, **devices):
    house = load(recorded(tmp_path / "load.csv", [1, 2, 3, 4]))
    return site(4, control=control, **{"house": house, "cell": battery(), "grid": grid(), **devices})


@pytest.mark.parametrize(
    ("devices", "control", "count"),
    [
        ({}, {}, 20),
        ({"room": room()}, {}, 5),
        ({"room": room()}, {"scenarios": 20}, 20),
        ({"room": room()}, {"risk": {"weight": "50 %"}}, 20),
        ({"grid": grid(demand_charge="10 /kW")}, {}, 12),
    ],
)
def test_the_general_model_has_few_scenarios_unless_the_site_asks_for_more(tmp_path, devices, control, count):
    cycle = cycle_of(works(tmp_path, control, **devices), "robust")
    cycle.observe(seen(0, house=1.0, grid=-1.0))
    assert len(cycle.outlook().probabilities) == count


def test_the_extreme_scenarios_are_kept_as_they_are_with_their_own_chance(tmp_path):
    made = works(tmp_path)
    known = window_outlook(made)
    # The last uses the least energy of all, and has the highest peak.
    loads_kw = np.array([[1.0, kw, kw, kw] for kw in np.linspace(3, 4.8, 19)] + [[1.0, 0.0, 0.0, 8.0]])
    series = {key: rows.repeat(20, axis=0) for key, rows in known.series.items()} | {("house", "power_kw"): loads_kw}
    kept = extremes_kept(made, replace(known, probabilities=np.full(20, 0.05), series=series, expected_peak_kw=4.5))
    assert kept.series["house", "power_kw"][:, -1] == near([8.0, 4.8, 4.7, 4.6, 4.4, 4.1, 3.8, 3.6, 3.4, 3.2, 3.1, 3.0])
    assert kept.probabilities == near([0.05, 0.05, 0.05, 0.1, 0.1, 0.15, 0.15, 0.1, 0.1, 0.05, 0.05, 0.05])
