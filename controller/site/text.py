"""Reading a user's file as text, however their editor saved it."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path


def read_text(path: Path, limit_bytes: int, fallback: str | None = None) -> str:
    """The file's text with plain line ends, in UTF-8, UTF-16 or else `fallback`. Raises ValueError with the remedy."""
    try:
        if path.stat().st_size > limit_bytes:
            raise ValueError(f"{path} is larger than the limit of {limit_bytes // 1_000_000} MB. Shorten it")
        with path.open("rb") as file:
            raw = file.read(limit_bytes)
    except FileNotFoundError:
        raise ValueError(f"there is no file {path}. Check the path") from None
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}. Check the path and its permissions") from None
    text = _decode(raw, fallback)
    if text is None or "\0" in text:
        raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(raw: bytes, fallback: str | None) -> str | None:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else filter(None, ("utf-8-sig", fallback)):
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
