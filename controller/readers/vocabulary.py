"""The words that data files use, from `config/data-files.yaml`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

import yaml

from controller.examples import CONFIG


@dataclass(frozen=True)
class Vocabulary:
    format: int
    missing: list[str]
    time: list[str]
    start: list[str]
    end: list[str]
    entity: list[str]
    state: list[str]
    date_parts: dict[str, list[str]]
    months: list[list[str]]
    offsets: dict[str, int]
    zones: dict[str, str]
    stamps_end: list[str]
    period: list[str]
    register: list[str]
    remark: list[str]
    sums: list[str]
    power: list[str]
    energy_codes: list[str]
    spelt_units: dict[str, str]
    roles: dict[str, list[str]]
    known_names: dict[str, list[str]]
    known_columns: list[dict[str, Any]]
    places: dict[str, list[str]]
    towards: list[str]
    tariff: list[str]
    total: list[str]
    layouts: list[dict[str, Any]]

    def month(self, name: str) -> int | None:
        """The month that a name or its first letters stand for, from 1."""
        fits = [at for at, names in enumerate(self.months, 1) if any(full.startswith(name.lower()) for full in names)]
        return fits[0] if len(fits) == 1 else None


@cache
def vocabulary() -> Vocabulary:
    return Vocabulary(**yaml.safe_load((CONFIG / "data-files.yaml").read_bytes()))


def plain(name: str) -> str:
    """A column's name without what people do not see as a difference: case, spacing, and how accents are stored."""
    return re.sub(r"[\s_\u200b]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def mentions(name: str, words: list[str]) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return not set(words).isdisjoint(re.split(r"[\W_]+", spaced.casefold()))
