"""Reading a user's file as text, however their editor saved it."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path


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
    if not raw.isascii() or b"\0" in raw:
        text = _decode(raw, fallbacks)
        if text is None or "\0" in text:
            raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8")
        # Files that were joined have a byte-order mark at each seam.
        raw = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ").encode()
    if b"\r" in raw:
        lone = re.search(rb"\r[^\r\n]", raw)
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if lone else raw.translate(None, b"\r")
    # Old Windows tools end a file with Ctrl-Z.
    return raw.removesuffix(b"\x1a")


def _decode(raw: bytes, fallbacks: Iterable[str]) -> str | None:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-le" if raw[0] else "utf-16-be"]
    else:
        encodings = ["utf-8", *fallbacks]
    for encoding in encodings:
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest choice, or else the list."""
    names = list(choices)
    if nearest := difflib.get_close_matches(wrong, names, n=1) or difflib.get_close_matches(wrong.lower(), names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Use one of: {', '.join(names[:40])}"


def printable(text: str) -> str:
    """Text that is safe on a terminal: control characters are spelt out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
