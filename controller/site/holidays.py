"""The site key `holidays`: regions and single dates, which count as Sundays."""

import warnings
from datetime import date

from controller.fields import blame

# A region's holidays are listed once, as the site loads, so that neither the cycle nor the solver needs the library.
# These years cover meter data that is old enough for a backtest, and any installation's life.
_YEARS = range(1990, 2100)
_EXAMPLE = "Write a region like DE or US-CA, or a date like 2030-12-25"


def parse_holidays(written: object) -> frozenset[date]:
    """From a region, a date, or a list of either."""
    if not isinstance(written, list | tuple):
        return _dates_of(written)
    return frozenset().union(*(blame(str(at), _dates_of, item) for at, item in enumerate(written)))


def _dates_of(written: object) -> frozenset[date]:
    text = str(written).strip()
    if text[:1].isalpha():
        return _public_holidays(text.upper())
    try:
        return frozenset({date.fromisoformat(text)})
    except ValueError:
        raise ValueError(f"{text[:40]!r} is neither a region nor a date. {_EXAMPLE}") from None


def _public_holidays(region: str) -> frozenset[date]:
    import holidays

    country, _, written_part = region.partition("-")
    if country not in holidays.utils.list_supported_countries():
        raise ValueError(f"{country[:40]!r} is not the ISO 3166 code of a country with known holidays. {_EXAMPLE}")
    parts = {part.upper(): part for part in holidays.country_holidays(country).subdivisions}
    if written_part and written_part not in parts:
        remedy = f"Use {country} alone" + (f", or {country}- and one of {', '.join(parts)}" if parts else "")
        raise ValueError(f"{region[:40]!r} is not a region with known holidays. {remedy}")
    with warnings.catch_warnings():
        # Some lunar calendars warn that their tables end before these years do.
        warnings.simplefilter("ignore")
        return frozenset(holidays.country_holidays(country, parts.get(written_part), _YEARS))
