"""A device whose settings its readings may correct."""

from collections.abc import Mapping

from controller.devices.base import Device, S
from controller.model.offers import Moment
from controller.site.learnt_settings import as_learnt, learnt_in


class Calibrated(Device[S]):
    """`spec` follows the corrections in its state, which come with each moment."""

    def observe(self, moment: Moment, elapsed_ms: int) -> bool:
        self._correct(learnt_in(moment.values))
        return False

    def restore(self, saved: Mapping[str, float]) -> None:
        super().restore({key: saved[key] for key in saved.keys() - learnt_in(saved).keys()})
        self._correct(learnt_in(saved))

    def _correct(self, learnt: Mapping[str, float]) -> None:
        if learnt != (before := learnt_in(self.state)):
            self.state = {key: value for key, value in self.state.items() if key not in before} | dict(learnt)
            self.spec = as_learnt(self.site.devices[self.name], learnt)  # type: ignore[assignment]
