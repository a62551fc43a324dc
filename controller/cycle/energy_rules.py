"""The tracker within each store's rules on where its energy may come from and go to."""

from collections.abc import Mapping

from controller.cycle.phases.loading import EXPORT, IMPORT, NOTHING_KW
from controller.cycle.phases.sharing import Offers, held_to, settle_within_fuse
from controller.devices.network import Network
from controller.model.offers import Moment, Offer


def settle_within_rules(network: Network, moments: Mapping[str, Moment], offers: Offers) -> dict[str, float]:
    """As `settle_within_fuse`. A store that may not trade is cut back by as much as the grid carries its way.

    A link's losses, or another store that takes its place, may leave a little, so each is looked at twice.
    """
    powers_kw = settle_within_fuse(network, moments, offers)
    bound = [
        name for name, offer in offers.items() if isinstance(offer, Offer) and not (offer.may_buy and offer.may_sell)
    ]
    for name in 2 * bound:
        offer, power_kw = offers[name], powers_kw[name]
        assert isinstance(offer, Offer)
        direction = IMPORT if power_kw > 0 else EXPORT
        traded_kw = min(abs(power_kw), -direction * sum(powers_kw[grid] for grid in network.grids))
        if traded_kw > NOTHING_KW and not (offer.may_buy if direction == IMPORT else offer.may_sell):
            offers = {**offers, name: held_to(offer, power_kw - direction * traded_kw, direction)}
            powers_kw = settle_within_fuse(network, moments, offers)
    return powers_kw
