"""Policies: interchangeable ways to decide, one module each."""

from collections.abc import Callable
from functools import partial

from controller.errors import InputError
from controller.policies import auto
from controller.policies.base import Foresight, Policy
from controller.policies.ce import CertaintyEquivalent
from controller.policies.custom import CUSTOM_POLICIES, Scheduled
from controller.policies.linear import Linear
from controller.policies.prescient import Prescient
from controller.policies.regime import Regime, RegimeFiltered
from controller.policies.robust import Robust
from controller.policies.rule import Rule
from controller.policies.sdp import Sdp
from controller.policies.smoothing import Smoothing
from controller.site.site import Site

__all__ = ["POLICIES", "Foresight", "Policy", "choice_for", "policy_for", "policy_named"]

POLICIES: dict[str, Callable[[Site], Policy]] = {
    policy.name: policy
    for policy in (Rule, CertaintyEquivalent, Robust, Sdp, Linear, Smoothing, Regime, RegimeFiltered, Prescient)
}
POLICIES[auto.NAME] = auto.choose


def policy_named(name: str) -> Callable[[Site], Policy]:
    """A built-in policy, or else one from another package. Raises ValueError with the remedy."""
    return POLICIES.get(name) or partial(Scheduled, kind=CUSTOM_POLICIES.find(name, POLICIES))


def policy_for(site: Site, name: str | None = None) -> Policy:
    """The named policy, or else the site file's."""
    chosen = site.control.policy if name is None else name
    try:
        make = policy_named(chosen)
    except ValueError as error:
        if name is None:
            raise site.document.error(("control", "policy"), str(error)) from None
        raise InputError(f"--policy: {error}") from None
    return make(site)


def choice_for(site: Site, name: str | None = None) -> str:
    """Under `auto`, a sentence on which policy it is and why. Otherwise empty."""
    return f"auto is {auto.choose(site).choice}." if (name or site.control.policy) == auto.NAME else ""
