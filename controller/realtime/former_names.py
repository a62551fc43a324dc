"""The names that devices had before, under which some of their state may still be stored."""

from collections.abc import Mapping, Sequence

from controller.cycle.checkpoint import Checkpoint
from controller.site.site import Site

# By a device's present name, the latest first.
FormerNames = Mapping[str, Sequence[str]]


def former_names(site: Site, checkpoint: Checkpoint | None) -> FormerNames:
    """A name that another device has taken since is left out."""
    identities = checkpoint.for_site(site).identities if checkpoint else {}
    return {
        name: [former for former in reversed(identity.former_names) if former not in site.devices]
        for name, identity in identities.items()
    }
