"""Settings that readings have corrected.

They travel among a device's values and in its state, so a plan or a recorded decision needs nothing else to be made
again. They change in coarse steps, since each change rebuilds the solver's problem.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from controller.site.site import Site
from controller.site.spec import Spec

S = TypeVar("S", bound=Spec)

# Before the name of a spec's field. Recorded decisions hold it, so it never changes.
LEARNT = "learnt_"


def learnt_in(values: Mapping[str, float]) -> dict[str, float]:
    return {key: value for key, value in values.items() if key.startswith(LEARNT)}


def as_learnt(spec: S, values: Mapping[str, float]) -> S:
    """The settings with the corrections that a device's state or values hold."""
    changed = {key.removeprefix(LEARNT): value for key, value in learnt_in(values).items()}
    return spec.model_copy(update=changed) if changed else spec


class LearntSite:
    """It gives the same site for as long as the corrections stay the same."""

    def __init__(self, stated: Site) -> None:
        self._stated = self._site = stated
        self._learnt: dict[str, dict[str, float]] = {}

    def of(self, states: Mapping[str, Mapping[str, float]]) -> Site:
        learnt = {name: found for name, state in states.items() if (found := learnt_in(state))}
        if learnt != self._learnt:
            devices = {name: as_learnt(spec, learnt.get(name, {})) for name, spec in self._stated.devices.items()}
            self._learnt, self._site = learnt, replace(self._stated, devices=devices)
        return self._site
