"""The cycle's checkpoint and the savings' totals, as the JSON that the state file holds."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

from controller.cycle.checkpoint import Checkpoint, Identity, Saved, States, numbers
from controller.cycle.savings import DayStart, Totals
from controller.site.site import Site

# Format 1 did not state its number. A new part needs no new format: it starts afresh where it was not saved.
_FORMAT = 2


def fact_keys(shadow: bool) -> tuple[str, str]:
    """Those of the checkpoint and of the totals. State files keep these names."""
    return ("shadow/memory", "shadow/totals") if shadow else ("memory", "totals")


def past_prefixes(shadow: bool) -> tuple[str, str]:
    """Those of the last days' quarter hours and of each month's savings. State files keep these names."""
    return ("shadow/quarters/", "shadow/savings/") if shadow else ("quarters/", "savings/")


def encode(value: Checkpoint | Totals) -> str:
    return json.dumps({"format": _FORMAT, **asdict(value)}, default=float, separators=(",", ":"))


def decode_checkpoint(text: str) -> Checkpoint:
    """Raises ValueError."""
    try:
        saved = _loaded(text)
        parts = saved["parts"] if "format" in saved else _parts_of_format_1(saved)
        identities = {
            name: Identity(str(i["type_name"]), str(i["settings"]), tuple(map(str, i["former_names"])))
            for name, i in saved.get("identities", {}).items()
        }
        parts = {name: dict(part) for name, part in parts.items()}
        return Checkpoint(int(saved["time_ms"]), int(saved["hold_ms"]), parts, identities)
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(error) from None


def _parts_of_format_1(saved: Any) -> dict[str, Saved]:
    overrides: dict[str, list[Any]] = {}
    for override in saved["overrides"]:
        overrides.setdefault(override["device"], []).append(override)
    return {"devices": _states(saved["states"]), "overrides": overrides}


def decode_totals(text: str) -> Totals:
    """Raises ValueError."""
    try:
        saved = _loaded(text)
        states = _states(saved["rule_states"]), _states(saved["rule_readings"])
        day_starts = tuple(
            DayStart(int(day), float(cost), float(rule_cost), int(counted_ms))
            for day, cost, rule_cost, counted_ms in saved.get("day_starts", ())
        )
        return Totals(float(saved["cost"]), float(saved["rule_cost"]), int(saved["counted_ms"]), *states, day_starts)
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(error) from None


def _loaded(text: str) -> Any:
    saved = json.loads(text)
    if saved.get("format", 1) > _FORMAT:
        raise ValueError(f"its format is {saved['format']}, and this release reads up to {_FORMAT}")
    return saved


def _states(saved: Any) -> States:
    return {name: numbers(state) for name, state in saved.items()}


def site_digest(site: Site) -> str:
    """Tells whether the settings have changed, without holding any of them."""
    return hashlib.sha256(json.dumps(site.document.data, sort_keys=True, default=str).encode()).hexdigest()[:16]
