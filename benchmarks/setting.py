"""What the benchmarks share: their sites, and how they report against a target."""

import os
import sys
from pathlib import Path

from controller.examples import find_site
from controller.loading import load_site
from controller.site.site import Site
from plant_sim.plant.processes import realise

CASES = Path(__file__).parents[2] / "shared" / "cases"
# What is kept between runs: EMHASS's environment, and the rows measured so far.
KEPT = Path(__file__).parents[1] / ".benchmarks"


def example(name: str, *overrides: str) -> Site:
    return realise(load_site(find_site(Path(name)), overrides))


def require_cases() -> None:
    """Without the shared cases a benchmark is skipped, or in CI fails."""
    if not CASES.is_dir():
        print(f"Skipped, because the shared cases are not in {CASES}")
        finish(os.environ.get("CI") != "true")


def report(label: str, value: float, limit: float, unit: str = "") -> bool:
    met = value <= limit
    print(f"{label}: {value:.5g}{unit} (target: at most {limit:.5g}{unit}) {'ok' if met else 'MISSED'}", flush=True)
    return met


def finish(*met: bool) -> None:
    sys.exit(0 if all(met) else 1)
