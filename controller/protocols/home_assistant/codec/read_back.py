"""Reading calls back. Home Assistant's answer only says that it has passed a call on."""

from controller.protocols.home_assistant.codec.entities import Entities
from controller.protocols.home_assistant.keys.calls import Expectation


def subject(expect: Expectation) -> str:
    return f"{expect.attribute} of {expect.entity}" if expect.attribute else expect.entity


class ReadBack:
    def __init__(self, entities: Entities, within_ms: float) -> None:
        self._entities, self._within_ms = entities, within_ms
        # By subject: what it has yet to show and since when, oldest first. A slow entity may be several behind.
        self._awaited: dict[str, list[tuple[Expectation, float]]] = {}

    @property
    def awaited(self) -> list[str]:
        return list(self._awaited)

    def expect(self, expect: Expectation, now_ms: float) -> None:
        self._awaited.setdefault(subject(expect), []).append((expect, now_ms))

    def stands(self, expect: Expectation, exactly: bool = False) -> bool:
        """Whether it is shown, or has been asked for and may yet be."""
        if awaited := self._awaited.get(subject(expect)):
            return awaited[-1][0] == expect
        return self._entities.shows(expect, exactly)

    def overdue(self, now_ms: float) -> str:
        """Tick off what is shown. Returns what has not been in time, with the remedy, or nothing."""
        for name, awaited in list(self._awaited.items()):
            shown = [at for at, (expect, _) in enumerate(awaited) if self._entities.shows(expect)]
            # An earlier value that was skipped has been overtaken.
            del awaited[: max(shown, default=-1) + 1]
            if not awaited:
                del self._awaited[name]
            elif now_ms - awaited[0][1] > self._within_ms:
                expect = awaited[0][0]
                return (
                    f"{name} shows {self._entities.shown(expect)[:40]!r}, and not {expect.value!r}, "
                    f"{self._within_ms / 1000:g} s after the call. Try setting it in Home Assistant. "
                    "If it is only slow, raise `read_back_within`"
                )
        return ""

    def forget(self) -> None:
        self._awaited.clear()
