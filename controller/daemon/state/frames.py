"""Files that are only added to, as frames that each check themselves. A torn or damaged one spoils no other."""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from controller.realtime.disk import sync_folder

# The last byte is the format.
_MARK = b"\x89GH1"
# The mark, and the payload's length and checksum.
_HEADER = struct.Struct("<4sII")


def append(path: Path, payloads: Iterable[bytes]) -> None:
    """Wait until they are on the disk. Raises OSError."""
    framed = b"".join(_HEADER.pack(_MARK, len(payload), zlib.crc32(payload)) + payload for payload in payloads)
    with path.open("ab") as file:
        is_new = file.tell() == 0
        file.write(framed)
        file.flush()
        os.fdatasync(file.fileno())
    if is_new:
        sync_folder(path.parent)


def replace(path: Path, payload: bytes) -> None:
    """A power cut leaves either the old file or the new one. Raises OSError."""
    new = path.with_name(f"{path.name}.new")
    new.unlink(missing_ok=True)
    append(new, [payload])
    new.replace(path)
    sync_folder(path.parent)


def read(path: Path) -> Iterator[bytes]:
    """The sound payloads, and none if there is no such file. Raises OSError."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return
    at = data.find(_MARK)
    while 0 <= at <= len(data) - _HEADER.size:
        _, length, checksum = _HEADER.unpack_from(data, at)
        start = at + _HEADER.size
        payload = data[start : start + length]
        sound = 0 < length == len(payload) and zlib.crc32(payload) == checksum
        if sound:
            yield payload
        at = data.find(_MARK, start + length if sound else at + 1)
