"""The site file's `simulate` form of a series. The plant draws it; the controller only ever sees readings."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from controller.fields import Context, Duration, Rating, Settings, Share, WrongKeyError, context_of
from controller.site.file_series import read_series
from controller.text import suggest
from controller.timeseries import units
from controller.timeseries.calendar import MINUTE_MS
from controller.timeseries.series import Recorded, Series, Unrecorded
from forecasting.markov import Chain


@dataclass(frozen=True)
class _SeriesContext(Context):
    dimension: units.Dimension = units.POWER


def _dimension(info: ValidationInfo) -> units.Dimension:
    assert isinstance(info.context, _SeriesContext)
    return info.context.dimension


def _data_file(dimension: units.Dimension | None = None) -> PlainValidator:
    def read(data: Any, info: ValidationInfo) -> Recorded:
        if not isinstance(data, dict):
            raise ValueError("expected a data file. Write it like {file: F, column: C}")
        return read_series(data, dimension or _dimension(info), False, context_of(info))

    return PlainValidator(read)


# A quantity of the series' own dimension, and a file of such values.
Value = Annotated[float, PlainValidator(lambda text, info: _dimension(info).parse(text))]
Sample = Annotated[Recorded, _data_file()]


class Process(Settings):
    """One of `given` and `fitted` lists keys that must all be there, and the other keys that must not."""

    given: ClassVar[tuple[str, ...]] = ()
    fitted: ClassVar[tuple[str, ...]] = ()

    simulate: str
    seed: int = Field(0, ge=0)
    # Finer than a usual period, so that the tracker has surprises to handle. A fitted process steps like its file.
    step_ms: Duration = 5 * MINUTE_MS

    @model_validator(mode="after")
    def _is_given_or_fitted(self) -> Self:
        has_file = any(getattr(self, key) is not None for key in self.fitted)
        remedy = f"Give {' and '.join(self.given)}"
        if self.fitted:
            remedy += f", or else {' and '.join(self.fitted)}"
        for key in self.given + self.fitted:
            if (getattr(self, key) is None) == (key in (self.fitted if has_file else self.given)):
                raise WrongKeyError(
                    key, f"this key is {'missing' if getattr(self, key) is None else 'too many'}. {remedy}"
                )
        return self


class Sketch(Process):
    """`household`, `wind` or `temperature`: a plausible shape with the given mean."""

    mean: Value


class Sun(Process):
    """Markov chains of irradiance and temperature, through a model of the panels."""

    peak_kw: Rating
    clearness: Share = 0.6
    irradiance: Annotated[Recorded, _data_file(units.IRRADIANCE)] | None = None
    temperature: Annotated[Recorded, _data_file(units.TEMPERATURE)] | None = None
    fitted = ("irradiance", "temperature")


class Markov(Process):
    levels: tuple[Value, ...] | None = Field(None, min_length=1, max_length=100)
    transitions: tuple[tuple[float, ...], ...] | None = None
    fit: Sample | None = None
    states: int = Field(20, ge=2, le=100)
    given, fitted = ("levels", "transitions"), ("fit",)

    @model_validator(mode="after")
    def _is_a_chain(self) -> Self:
        if self.levels and self.transitions is not None:
            if {len(self.transitions), *map(len, self.transitions)} != {len(self.levels)}:
                raise WrongKeyError("transitions", "they do not match the levels. Give each level a row and a column")
            Chain.of(self.transitions)
        return self


class Autoregression(Process):
    mean: Value | None = None
    ar: tuple[float, ...] | None = Field(None, min_length=1, max_length=200)
    noise: Value | None = None
    fit: Sample | None = None
    order: int = Field(4, ge=1, le=200)
    lags: int | None = Field(None, ge=1, le=5000)
    lowest: Value | None = None
    highest: Value | None = None
    given, fitted = ("mean", "ar", "noise"), ("fit",)


def _by_regime(data: object, info: ValidationInfo) -> dict[str, float] | float:
    parse = _dimension(info).parse
    return {name: parse(text) for name, text in data.items()} if isinstance(data, dict) else parse(data)


class Switching(Process):
    """Brownian motion with a drift and a noise for each of the plant's regimes, or for regimes fitted to a file."""

    mean: Annotated[dict[str, float] | float, PlainValidator(_by_regime)] | None = None
    noise: Annotated[dict[str, float] | float, PlainValidator(_by_regime)] = 0.0
    shared_noise: bool = False
    fit: Sample | None = None
    count: int = Field(2, ge=2, le=6)
    lowest: Value | None = None
    given, fitted = ("mean",), ("fit",)


PROCESSES: dict[str, type[Process]] = {
    "sun": Sun,
    "regimes": Switching,
    "autoregression": Autoregression,
    "markov": Markov,
    **dict.fromkeys(("household", "wind", "temperature"), Sketch),
}


@dataclass(frozen=True, eq=False)
class Simulated(Unrecorded):
    process: Process


@dataclass(frozen=True, eq=False)
class DrawnSeries(Recorded):
    """A simulated series once the plant has drawn it, with the number of its regime if it has one."""

    regimes: Recorded | None = None


def parse_simulated(data: dict[str, Any], dimension: units.Dimension, context: Context) -> Series:
    if (name := str(data["simulate"])) not in PROCESSES:
        raise WrongKeyError("simulate", f"{name!r} is not a process. {suggest(name, PROCESSES)}")
    if name == "sun" and dimension is not units.POWER:
        raise WrongKeyError("simulate", "sun gives a power, which does not fit here. Choose another process")
    return Simulated(PROCESSES[name].model_validate(data, context=_SeriesContext(**vars(context), dimension=dimension)))
