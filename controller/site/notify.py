"""The site file's `notify`: the addresses to which messages about faults are sent."""

import re
from typing import Annotated

from pydantic import BeforeValidator, InstanceOf, ValidationInfo

from controller import limits
from controller.fields import context_of
from controller.site.connections.forms import SecretText

# Only apprise knows each service's form, and it is not loaded here. An address has a scheme, or is looked up.
_BEGINNING = re.compile(r"[a-z][a-z0-9+.-]*://|\$\{", re.IGNORECASE)
_EXAMPLE = 'Write it like notify: ["ntfys://HOST/TOPIC", "${VARIABLE}"], with each address in quotes'


def _addresses(written: object, info: ValidationInfo) -> tuple[SecretText, ...]:
    """An error names an address only by its position."""
    addresses = [written] if isinstance(written, str) else written
    if not isinstance(addresses, list | tuple):
        raise ValueError(f"expected a list of addresses. {_EXAMPLE}")
    if len(addresses) > limits.NOTIFY_ADDRESSES:
        raise ValueError(f"{len(addresses):,} addresses are past the limit of {limits.NOTIFY_ADDRESSES}. Remove some")
    for position, address in enumerate(addresses, 1):
        if not (isinstance(address, str) and address.isprintable() and _BEGINNING.match(address)):
            raise ValueError(f"address {position} is not one line that begins with a service's scheme. {_EXAMPLE}")
        if (first := addresses.index(address) + 1) != position:
            raise ValueError(f"address {position} is the same as address {first}. Keep one of them")
    return tuple(SecretText(address, context_of(info).folder.absolute()) for address in addresses)


NotifyAddresses = Annotated[tuple[InstanceOf[SecretText], ...], BeforeValidator(_addresses)]
