import pytest

from controller.api import PlanError, solve
from controller.planning.convex import backends
from tests.sites import grid, load, near, site

# Steps this short make Clarabel give up.
STALLING = 1e-6


def test_a_stalled_cone_solve_starts_again_with_other_steps(monkeypatch):
    cable = {"type": "line", "from": "main", "to": "far", "max_power": "5 kW", "loss": "5 %"}
    made = site(3, grid=grid(), cable=cable, house=load([1, 2, 4], net="far"))
    usual = solve(made)

    monkeypatch.setattr(backends, "_CLARABEL_STEP_SHARES", (STALLING,))
    with pytest.raises(PlanError, match="InsufficientProgress"):
        solve(made)
    monkeypatch.setattr(backends, "_CLARABEL_STEP_SHARES", (STALLING, 0.9))
    assert solve(made).cost == near(usual.cost)
