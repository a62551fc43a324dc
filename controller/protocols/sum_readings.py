"""The readings of a link that looks up values and sums them."""

from collections.abc import Callable, Mapping
from typing import Generic

from controller.equipment.channel import RejectedError
from controller.equipment.inputs import Key
from controller.equipment.sums import NoValueError, Sample, SumEvaluator
from controller.protocols.link import LinkContext
from controller.protocols.readings import Readings
from controller.site.connections.sums import P, Sum
from controller.site.site import Site


class SumReadings(Readings, Generic[P]):
    def __init__(self, site: Site, context: LinkContext, sums: Mapping[Key, Sum[P]], named: Callable[[P], str]) -> None:
        """`named` says, for people, where one part comes from."""
        origins = {key: named(one.parts[0].keys) for key, one in sums.items()}
        origins |= {key: f"{origins[key]} and {len(one.parts) - 1} more" for key, one in sums.items() if one.parts[1:]}
        super().__init__(site, context, origins)
        self.sums = sums
        self._summers = {key: SumEvaluator(one, key[1], site.devices[key[0]]) for key, one in sums.items()}

    def update(self, key: Key, look_up: Callable[[P], Sample]) -> None:
        try:
            self.put(key, self._summers[key].value(look_up, self._context.clock.steady_ms()))
        except NoValueError as error:
            self.void(key, str(error))
        except RejectedError as error:
            self.refuse(key, error.reason, str(error))

    def miss_all(self, problem: str) -> None:
        for key in self.sums:
            self.miss(key, problem)
