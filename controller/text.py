"""Reading a user's file as text, however their editor saved it."""

import codecs
import io
from collections.abc import Iterable, Iterator
from pathlib import Path

from controller.spelling import probably_meant

# A large file is decoded in pieces, so that it is never held several times over.
_PIECE_BYTES = 1 << 18


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Raises ValueError with the remedy."""
    try:
        size = path.stat().st_size
        if size <= limit_bytes:
            with path.open("rb") as file:
                # A pipe has no size until it is read.
                raw = file.read() if size else file.read(limit_bytes + 1)
            if len(raw) <= limit_bytes:
                return raw
    except FileNotFoundError:
        raise ValueError(f"there is no file {path}. Check the path") from None
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check the path and its permissions") from None
    raise ValueError(f"{path} is larger than the limit of {limit_bytes // 1_000_000} MB. Shorten it")


def read_text(path: Path, limit_bytes: int) -> str:
    """The file's text with plain line ends. Raises ValueError with the remedy."""
    return as_utf8(read_bytes(path, limit_bytes), path).decode()


def as_utf8(raw: bytes, path: Path, fallbacks: Iterable[str] = ()) -> bytes:
    """Unicode text, or else text in the first of `fallbacks` that fits, as UTF-8 with plain line ends and spaces."""
    for encoding in _marked_encoding(raw) or ["utf-8", *fallbacks]:
        try:
            text = b"".join(_plain_pieces(raw, encoding))
        except UnicodeError:
            continue
        if b"\0" not in text:
            # Old Windows tools end a file with Ctrl-Z.
            return text.removesuffix(b"\x1a")
    raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8")


def _marked_encoding(raw: bytes) -> list[str]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    return ["utf-16-le" if raw[0] else "utf-16-be"] if b"\0" in raw[:2] else []


def _plain_pieces(raw: bytes, encoding: str) -> Iterator[bytes]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    for start in range(0, len(raw), _PIECE_BYTES):
        text = decoder.decode(raw[start : start + _PIECE_BYTES], final=start + _PIECE_BYTES >= len(raw))
        # Files that were joined have a byte-order mark at each seam.
        yield text.replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ").encode()


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A remedy for a misspelt name: the choice that was probably meant, or else the list."""
    names = list(choices)
    if (meant := probably_meant(wrong, names)) is not None:
        return f"Did you mean {meant!r}?"
    return f"Use one of: {', '.join(names[:40])}"


def printable(text: str) -> str:
    """Text that is safe on a terminal: control characters are spelt out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
