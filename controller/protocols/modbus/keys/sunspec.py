"""The SunSpec points that a site file can name, with their places in each model that has them."""

from dataclasses import dataclass
from typing import Literal

Type = Literal["u16", "s16", "u32", "s32", "f32"]


@dataclass(frozen=True)
class Point:
    """Offsets count from the register that holds the model's id."""

    models: tuple[int, ...]
    offset: int
    type: Type
    factor_offset: int | None = None


_INVERTER, _FLOAT_INVERTER = (101, 102, 103), (111, 112, 113)
_METER, _FLOAT_METER = (201, 202, 203, 204), (211, 212, 213, 214)
_CONTROLS, _STORAGE, _MPPT = (123,), (124,), (160,)
# As many as one read reaches together with their scale factor.
_MODULES = 6

POINTS: dict[str, tuple[Point, ...]] = {
    "inverter.W": (Point(_INVERTER, 14, "s16", 15), Point(_FLOAT_INVERTER, 22, "f32")),
    "inverter.DCW": (Point(_INVERTER, 31, "s16", 32), Point(_FLOAT_INVERTER, 38, "f32")),
    "inverter.St": (Point(_INVERTER, 38, "u16"), Point(_FLOAT_INVERTER, 48, "u16")),
    "meter.W": (Point(_METER, 18, "s16", 22), Point(_FLOAT_METER, 28, "f32")),
    "meter.AphA": (Point(_METER, 3, "s16", 6), Point(_FLOAT_METER, 4, "f32")),
    "meter.AphB": (Point(_METER, 4, "s16", 6), Point(_FLOAT_METER, 6, "f32")),
    "meter.AphC": (Point(_METER, 5, "s16", 6), Point(_FLOAT_METER, 8, "f32")),
    "controls.WMaxLimPct": (Point(_CONTROLS, 5, "u16", 23),),
    "controls.WMaxLimPct_RvrtTms": (Point(_CONTROLS, 7, "u16"),),
    "controls.WMaxLim_Ena": (Point(_CONTROLS, 9, "u16"),),
    "storage.WChaMax": (Point(_STORAGE, 2, "u16", 18),),
    "storage.StorCtl_Mod": (Point(_STORAGE, 5, "u16"),),
    "storage.MinRsvPct": (Point(_STORAGE, 7, "u16", 21),),
    "storage.ChaState": (Point(_STORAGE, 8, "u16", 22),),
    "storage.OutWRte": (Point(_STORAGE, 12, "s16", 25),),
    "storage.InWRte": (Point(_STORAGE, 13, "s16", 25),),
    "storage.InOutWRte_RvrtTms": (Point(_STORAGE, 15, "u16"),),
    "storage.ChaGriSet": (Point(_STORAGE, 17, "u16"),),
    **{f"mppt.{at + 1}.DCW": (Point(_MPPT, 21 + 20 * at, "u16", 4),) for at in range(_MODULES)},
}
