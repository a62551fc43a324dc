"""What a cycle carries across a restart or a reload: named parts, each of which saves and restores itself."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from controller.site.fingerprints import digest, written
from controller.site.site import Site

log = logging.getLogger(__name__)

# By device, anything that JSON can hold. A key that is no device's name is passed on as it is.
Saved = Mapping[str, Any]
States = Mapping[str, Mapping[str, float]]

# A device's history is looked for under this many of its former names.
_FORMER_NAMES = 5


class Part(Protocol):
    """Some of the cycle's state. To add one, name it in `Cycle._parts`."""

    def save(self) -> Saved:
        """A copy, which later cycles do not change."""

    def restore(self, saved: Saved) -> None:
        """Called before the first snapshot. The site file may have changed since `save`.

        A renamed device comes under its new name. One that has gone, or is now of another type, is left out.
        """


@dataclass(frozen=True)
class Identity:
    """What tells a device that was renamed from one that was replaced."""

    type_name: str
    # A digest, since settings may hold secrets.
    settings: str
    former_names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Checkpoint:
    # Those of the last snapshot.
    time_ms: int
    hold_ms: int
    parts: Mapping[str, Saved]
    # Empty in format 1, where a name is taken to mean the same device.
    identities: Mapping[str, Identity] = field(default_factory=dict)

    def for_site(self, site: Site) -> "Checkpoint":
        """The same, in the names of a site file that may have changed."""
        identities = identities_of(site)
        heirs = {old: self._heir(old, identities) for old in self.identities}
        for old, new in heirs.items():
            if new is not None:
                former = self.identities[old].former_names
                former = former if new == old else (*former, old)[-_FORMER_NAMES:]
                identities[new] = Identity(identities[new].type_name, identities[new].settings, former)
        parts = {
            name: {heir: value for key, value in saved.items() if (heir := heirs.get(key, key)) is not None}
            for name, saved in self.parts.items()
        }
        return Checkpoint(self.time_ms, self.hold_ms, parts, identities)

    def _heir(self, old: str, identities: Mapping[str, Identity]) -> str | None:
        """A device was renamed if it alone has gone, and one alone has come, with just these settings."""
        was = self.identities[old]
        if old in identities:
            return old if identities[old].type_name == was.type_name else None
        gone = [name for name, i in self.identities.items() if name not in identities and i.settings == was.settings]
        come = [name for name, i in identities.items() if name not in self.identities and i.settings == was.settings]
        return come[0] if len(gone) == len(come) == 1 else None

    def restore(self, parts: Mapping[str, Part]) -> None:
        """A part that was not saved, or cannot be read, starts afresh and costs the others nothing."""
        for name, part in parts.items():
            try:
                part.restore(self.parts.get(name, {}))
            except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
                log.error("The saved state's %s cannot be read, and so starts afresh", name)


def identities_of(site: Site) -> dict[str, Identity]:
    return {name: Identity(spec.type_name, digest(written(site, name))) for name, spec in site.devices.items()}


def numbers(saved: Any) -> dict[str, float]:
    return {key: float(value) for key, value in saved.items()}
