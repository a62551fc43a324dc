"""Which way a power counts as positive, in the words that people use for each type of device."""

from typing import Literal

from controller.fields import WrongKeyError
from controller.site.spec import Spec

Direction = Literal["import", "export", "charge", "discharge", "production", "consumption"]

# The words for power into a device, and out of it.
_WORDS = {"grid": ("export", "import"), "storage": ("charge", "discharge"), "ev": ("charge", "discharge")}
_OTHERWISE = ("consumption", "production")


def directions(type_name: str) -> tuple[str, str]:
    return _WORDS.get(type_name, _OTHERWISE)


def usual_direction(spec: Spec) -> str | None:
    """The way that needs no saying, since the device's power goes no other."""
    into, out = directions(spec.type_name)
    return into if spec.usually_consumes else out if spec.power_range_kw[1] <= 0 else None


def sign_into(positive: str | None, usual: str | None, type_name: str) -> float:
    """The factor between the equipment's power and power into the device."""
    into, out = directions(type_name)
    if (word := positive or usual) not in (into, out):
        problem = f"{word!r} does not describe a {type_name}" if word else "makers differ on this sign"
        raise WrongKeyError("positive", f"{problem}. Say which way is positive: {out} or {into}")
    return 1.0 if word == into else -1.0
