"""What has been learnt of a roof, in words and as JSON."""

import math
from typing import Any

from forecasting.pv_forecast import RoofFindings
from forecasting.roof import Plane

_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
# A tilt shows only as the sun's height changes with the season.
_SETTLED_DAYS = 90


def roof_in_words(found: RoofFindings) -> str:
    sentences = [f"It behaves like {' and '.join(map(_plane, found.planes))}."]
    if found.clip_kw < math.inf:
        sentences.append(f"It is clipped at {found.clip_kw:,.1f} kW.")
    if found.shade_deg:
        bearing_deg, height_deg = found.shade_deg
        sentences.append(f"It is shaded when the sun is in the {_point(bearing_deg)}, about {height_deg:.0f}° up.")
    snow = f", without {found.snowy_days} under snow" if found.snowy_days else ""
    caution = ", so the angles are still rough" if found.days < _SETTLED_DAYS else ""
    return " ".join([*sentences, f"Learnt from {found.days} days{snow}{caution}."])


def roof_json(found: RoofFindings) -> dict[str, Any]:
    planes = [{**vars(plane), "size_kw": round(plane.size_kw, 2)} for plane in found.planes]
    return {
        "planes": planes,
        "clip_kw": round(found.clip_kw, 2) if found.clip_kw < math.inf else None,
        "shade": dict(zip(("bearing_deg", "height_deg"), found.shade_deg, strict=True)) if found.shade_deg else None,
        "days": found.days,
        "snowy_days": found.snowy_days,
    }


def _plane(plane: Plane) -> str:
    facing = f"facing {_point(plane.bearing_deg)} ({plane.bearing_deg:.0f}°) at a tilt of {plane.tilt_deg:.0f}°"
    return f"{plane.size_kw:,.1f} kW of panels {facing if plane.tilt_deg else 'lying flat'}"


def _point(bearing_deg: float) -> str:
    return _POINTS[round(bearing_deg / 45) % len(_POINTS)]
