"""Classes that other packages add under a name: policies and forecasters."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Generic, TypeVar

from controller.errors import PlanError
from controller.text import suggest

log = logging.getLogger(__name__)
T = TypeVar("T")

# A plugin's message reaches the page and every command's reason.
_LONGEST_MESSAGE = 200


class Plugins(Generic[T]):
    """Defining a class registers it. An entry point names the module that does so, which is imported on first use."""

    def __init__(self, noun: str, group: str) -> None:
        self._noun, self._group = noun, group
        self._defined: dict[str, type[T]] = {}
        self._logged: set[tuple[str, type[BaseException]]] = set()

    def register(self, name: str, kind: type[T]) -> None:
        self._defined[name] = kind

    def names(self) -> list[str]:
        return sorted({*self._defined, *entry_points(group=self._group).names})

    def find(self, name: str, built_in: Mapping[str, object] | tuple[str, ...] = ()) -> type[T]:
        """Raises ValueError with the remedy, which may be one of the `built_in` names."""
        if name in self._defined:
            return self._defined[name]
        entry = next(iter(entry_points(group=self._group, name=name)), None)
        if entry is None:
            raise ValueError(f"{name!r} is not a {self._noun}. {suggest(name, [*built_in, *self.names()])}")
        try:
            entry.load()
        except Exception as error:
            raise ValueError(f"{name!r} cannot be imported ({_described(error)}). Repair its package") from error
        if name not in self._defined:
            raise ValueError(f"{entry.value} defines no {self._noun} called {name!r}. Give its class name = {name!r}")
        return self._defined[name]

    @contextmanager
    def failing_the_plan(self, name: str) -> Iterator[None]:
        """Whatever a plugin's code raises becomes a PlanError. The first of each kind is logged with its traceback."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if not isinstance(error, PlanError) and (name, type(error)) not in self._logged:
                self._logged.add((name, type(error)))
                log.exception("The %s %s failed", self._noun, name)
            raise PlanError(f"the {self._noun} {name} failed: {_described(error)}") from error


def _described(error: BaseException) -> str:
    words = str(error) if isinstance(error, PlanError) else f"{type(error).__name__}: {error}"
    return " ".join(words.split())[:_LONGEST_MESSAGE]
