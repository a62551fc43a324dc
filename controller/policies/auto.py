"""`auto`: the policy that suits a site's devices and tariff best. docs/choosing-a-policy.md has the evidence."""

from collections.abc import Iterator

from controller.devices.grid.spec import grids_of
from controller.devices.storage.spec import StorageSpec
from controller.errors import InputError
from controller.model.battery import Battery
from controller.planning.supports import UNCONSTRAINED
from controller.policies.base import Policy
from controller.policies.ce import CertaintyEquivalent
from controller.policies.linear import Linear
from controller.policies.regime import Regime
from controller.policies.robust import Robust
from controller.policies.rule import Rule
from controller.policies.sdp import Sdp
from controller.policies.smoothing import Smoothing
from controller.site.site import Site
from controller.timeseries.series import Constant

NAME = "auto"


def choose(site: Site) -> Policy:
    """The first candidate that does not refuse the site."""
    for kind, reason in _candidates(site):
        try:
            policy = kind(site)
        except InputError:
            continue
        return _chosen(policy, reason)
    # If it refuses too, its reason is the one to show.
    return _chosen(CertaintyEquivalent(site), "the site is too large to plan for several futures")


def _chosen(policy: Policy, reason: str) -> Policy:
    policy.name, policy.choice = NAME, f"{policy.name}, because {reason}"
    return policy


def _candidates(site: Site) -> Iterator[tuple[type[Policy], str]]:
    types = {spec.type_name for spec in site.devices.values()}
    if site.control.regime_law:
        yield Regime, "the site file gives a law for its regimes"
    if "wave" in types:
        yield Smoothing, "it evens out a wave converter's power best"
        yield Linear, "it evens out a wave converter's power without a model of the sea"
    if _has_nothing_to_gain(site):
        yield Rule, "prices never change and nothing is limited, so a plan has nothing to gain"
    if "storage" in types and Sdp.supports.site(site):
        yield Sdp, "the site has one store and nothing else to schedule, and it weighs an unsure future best there"
    yield Robust, "it models every device and tariff that this site has"


def _has_nothing_to_gain(site: Site) -> bool:
    """Storing every surplus and covering every deficit is then the best that a store can do."""
    if not UNCONSTRAINED.site(site):
        return False
    grid = next(iter(grids_of(site).values()))
    store = next(spec for spec in site.devices.values() if isinstance(spec, StorageSpec))
    buy, sell = grid.buy_per_kwh, grid.sell_per_kwh
    if not (isinstance(buy, Constant) and isinstance(sell, Constant)):
        return False
    return sell.value >= 0 and buy.value * Battery.of(store).round_trip - sell.value > 2 * store.wear_cost_per_kwh
