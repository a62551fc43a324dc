"""What a link must not forget in a crash, such as an owner's settings that it has yet to put back."""

import asyncio
import json
import logging
import os
from pathlib import Path
from typing import Any

from controller.realtime.disk import sync_folder
from controller.realtime.former_names import FormerNames

log = logging.getLogger(__name__)

_FORMAT = 1


class Notes:
    """JSON values by key, in a small file of their own, so that damage to the state file does not touch them.

    Each change costs a write to flash, so keep here only what changes a few times a day. A note whose key is a
    device's name follows that device when it is renamed.
    """

    def __init__(
        self,
        path: Path | None = None,
        *,
        writable: bool = True,
        former: FormerNames | None = None,
        if_lost: str = "Check that the equipment has its owner's settings",
    ) -> None:
        """Without a `path`, or unless `writable`, changes last only as long as the process.

        `if_lost` is what the log says about a file that cannot be read.
        """
        self._path = path if writable else None
        self._former = {} if former is None else former
        self._values = _load(path, if_lost) if path else {}
        self._writing = asyncio.Lock()
        # Why the last change is not on the disk; empty if it is.
        self.trouble = ""

    def get(self, key: str) -> Any:
        """None if there is no such note. Check its shape, since another release may have written it."""
        return next((self._values[name] for name in self._names(key) if name in self._values), None)

    def all(self) -> dict[str, Any]:
        return dict(self._values)

    async def put(self, key: str, value: Any) -> bool:
        """Wait until it is on the disk. If that fails it gives False, and the note is only in memory."""
        return await self._change({**self._without(key), key: json.loads(json.dumps(value))})

    async def remove(self, key: str) -> bool:
        return await self._change(self._without(key))

    def _names(self, key: str) -> tuple[str, ...]:
        return key, *self._former.get(key, ())

    def _without(self, key: str) -> dict[str, Any]:
        return {other: value for other, value in self._values.items() if other not in self._names(key)}

    async def _change(self, values: dict[str, Any]) -> bool:
        unchanged, self._values = values == self._values, values
        if self._path is None or (unchanged and not self.trouble and not self._writing.locked()):
            return True
        # A caller that is cancelled must not let the next write overtake this one.
        return await asyncio.shield(self._write(self._path))

    async def _write(self, path: Path) -> bool:
        async with self._writing:
            try:
                await asyncio.to_thread(_save, path, json.dumps({"format": _FORMAT, "notes": self._values}))
                self.trouble = ""
            except OSError as error:
                self.trouble = f"cannot write {path} ({error.strerror})"
        return not self.trouble


def _load(path: Path, if_lost: str) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] != _FORMAT:
            raise ValueError("another release wrote it")
        return dict(saved["notes"])
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        log.error("%s cannot be read (%s). %s", path, error, if_lost)
        return {}


def _save(path: Path, text: str) -> None:
    """A power cut leaves either the old file or the new one."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    new = path.with_suffix(".new")
    with new.open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
    sync_folder(path.parent)
