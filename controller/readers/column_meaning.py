"""What a column's or a register's name says that it measures."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

from controller.readers.vocabulary import vocabulary

# What flows from each place, and to it.
_FROM = {"grid": "import", "solar": "solar", "battery": "discharge"}
_TO = {"grid": "export", "load": "load", "battery": "charge"}
# Letters whose stroke is no accent to Unicode.
_UNCOMBINED = str.maketrans("øØłŁđĐ", "oOlLdD")


def spaced(name: str) -> str:
    """Lower-case words without accents, parted by single spaces."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("k[Ww][Hh]?", lambda unit: f" {unit[0].lower()} ", name))
    letters = "".join(letter for letter in unicodedata.normalize("NFKD", parted) if not unicodedata.combining(letter))
    # A register's sign may stand before its letter, as in `-A`.
    letters = re.sub(r"(?<![^\s(\['])([-+])([AP])\b", r"\2\1", letters).translate(_UNCOMBINED)
    return " ".join(re.findall(r"[^\W_]+\+?", re.sub(r"\b([AaPp])-(?!\w)", r"\1 minus", letters).casefold()))


@lru_cache(maxsize=64)
def _pattern(words: tuple[str, ...]) -> re.Pattern[str]:
    """A star in a word stands for any letters."""
    return re.compile(r"(?<!\S)(?:" + "|".join(re.escape(word).replace(r"\*", r"\S*") for word in words) + r")(?!\S)")


def says(name: str, words: list[str]) -> bool:
    return _pattern(tuple(words)).search(spaced(name)) is not None


def known_role(name: str) -> str | None:
    """The role of a name that an exporter is known to use for just that."""
    return next((role for role, names in vocabulary().known_names.items() if name.lower() in names), None)


@lru_cache(maxsize=4096)
def known_column(name: str) -> dict[str, Any] | None:
    """The entry of the vocabulary's `known_columns` that the name fits."""
    words = spaced(name)
    return next((known for known in vocabulary().known_columns if re.fullmatch(known["name"], words)), None)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """One of the `roles` in the vocabulary. Two joined by `>` are a part of both, as in `PV to grid`."""
    words = vocabulary()
    if role := known_role(name) or (known_column(name) or {}).get("role"):
        return role
    # Before a metering point's number stands the owner's name for it, and `House` does not make a meter a load.
    nickname, *rest = re.split(r"\b[A-Z]{2}[0-9]{11}[0-9A-Z]{20}\b", name, maxsplit=1)
    if rest and role_of(nickname) == "load" and role_of(rest[0]):
        name = rest[0]
    # The length of a row is no minimum.
    name = re.sub(r"(?i)[0-9]+[ _-]?min\b", " ", name)
    if says(name, words.roles["other"]):
        return "other"
    ends = _pattern(tuple(words.towards)).split(spaced(name))
    if len(ends) == 2:
        source, sink = (next((p for p, names in words.places.items() if says(end, names)), "") for end in ends)
        if source in _FROM and sink in _TO and source != sink:
            return f"{_FROM[source]}>{_TO[sink]}"
    return next((role for role, names in words.roles.items() if says(name, names)), None)


def without_register(name: str) -> tuple[str, bool]:
    """The name without its tariff, phase or number, and whether it had one."""
    bare = " ".join(_pattern(tuple(vocabulary().tariff)).sub("", spaced(name)).split())
    bare = " ".join(re.sub(r"\b[a-z]?[0-9]+\b|[0-9]+", "", bare).split())
    return " ".join(_pattern(tuple(vocabulary().total)).sub("", bare).split()), bare != spaced(name)
