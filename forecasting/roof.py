"""A roof's output from the sky above it, learnt from its history: orientation, size, shade and clipping."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecasting.series_data import Flags, Floats, Indices

# The sun in space, where full sun on the ground is 1.
_SOLAR_CONSTANT = 1.367
# Nearer the horizon than 4°, dividing by the sun's height would magnify every error.
_LOWEST_UP = 0.07
_ALBEDO = 0.2
# Crystalline cells lose 0.4 % for each kelvin above 25 °C, and run 25 K above the air in full sun.
_LOSS_PER_K = 0.004
_RATED_C = 25.0
_HEATING_K = 25.0
_USUAL_AIR_C = 15.0
# The planes that are tried. Closer ones differ by less than any forecast can show.
_TILTS_DEG = (10, 20, 30, 40, 50, 65, 90)
_BEARING_STEP_DEG = 15
# A second plane must cut the squared error by this share, or it would fit the forecast's errors.
_SECOND_PLANE_GAIN = 0.03
# It must also face this far from the first, or the two would only stand for a plane between those that are tried.
_APART_DEG = 45
# And the smaller must be this share of the two.
_LEAST_SECOND_SHARE = 0.15
# Most roofs have about this tilt. Until the seasons show otherwise, a tilt 30° from it costs this share of the error.
_USUAL_TILT_DEG = 30.0
_TILT_COST = 0.01
# A few days cannot tell haze from tilt, and this share of prior evidence then settles it for the planes.
_HAZE_PRIOR = 0.01
# Shade is learnt in cells of the sky of this many degrees of bearing and height, each pooled with its neighbours.
_CELL_DEG = (10, 5)
_CELLS = (360 // _CELL_DEG[0], 90 // _CELL_DEG[1] + 1)
# A cell counts as unshaded until it has seen this many hours of full sun, squared.
_SHADE_PRIOR_H = 3.0
# Less than this share of the direct light is shade worth telling of. A forecast's errors alone give 0.85.
_SHADED = 0.75
# An inverter clips if output has stayed this close to its highest for this long, this many times. The sun alone
# moves too far in that time.
_CLIPPED_WITHIN = 0.015
_CLIPPED_H = 2.5
_CLIPPED_TIMES = 3
# The bound on a fit's time and memory: the planes are compared on this many periods.
_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Sky:
    """By period: the direction of the sun, global horizontal irradiance where 1 is full sun, and the air in °C."""

    sun: Floats
    irradiance: Floats
    air_c: Floats

    def __getitem__(self, periods: Indices | Flags) -> "Sky":
        return Sky(self.sun[periods], self.irradiance[periods], self.air_c[periods])

    @cached_property
    def parts(self) -> tuple[Floats, Floats, Floats]:
        """Light from the sun's direction, from the rest of the sky and from the ground, less what warm cells lose.

        Each is on a plane that faces it. The split is that of Erbs, Klein and Duffie (1982), and the bright ring
        around the sun counts as direct, after Hay and Davies (1980).
        """
        up = np.maximum(self.sun[:, 2], _LOWEST_UP)
        index = np.minimum(self.irradiance / (_SOLAR_CONSTANT * up), 0.8)
        middle = 0.9511 + index * (-0.1604 + index * (4.388 + index * (-16.638 + index * 12.336)))
        diffuse = self.irradiance * np.where(index <= 0.22, 1 - 0.09 * index, middle)
        normal = np.minimum((self.irradiance - diffuse) / up, _SOLAR_CONSTANT)
        ring = diffuse * normal / _SOLAR_CONSTANT
        air_c = np.where(np.isnan(self.air_c), _USUAL_AIR_C, self.air_c)
        kept = 1 - _LOSS_PER_K * (air_c + _HEATING_K * self.irradiance - _RATED_C)
        return kept * (normal + ring / up), kept * (diffuse - ring), kept * _ALBEDO * self.irradiance

    def light(self, normals: Floats) -> tuple[Floats, Floats]:
        """By period and plane: the direct light, and the rest."""
        direct, diffuse, ground = self.parts
        shares = np.array([1 + normals[:, 2], 1 - normals[:, 2]]) / 2
        return np.maximum((direct[:, None] * self.sun) @ normals.T, 0.0), np.column_stack([diffuse, ground]) @ shares

    @property
    def cells(self) -> Indices:
        bearing_deg = np.degrees(np.arctan2(self.sun[:, 0], self.sun[:, 1])) % 360
        height_deg = np.degrees(np.arcsin(np.minimum(np.abs(self.sun[:, 2]), 1.0)))
        column = (bearing_deg // _CELL_DEG[0]).astype(np.intp) % _CELLS[0]
        return column * _CELLS[1] + (height_deg // _CELL_DEG[1]).astype(np.intp)


@dataclass(frozen=True)
class Plane:
    """`bearing_deg` is the compass direction that it faces, and `size_kw` its output in full sun at 25 °C."""

    tilt_deg: float
    bearing_deg: float
    size_kw: float


@dataclass(frozen=True, eq=False)
class Roof:
    planes: tuple[Plane, ...]
    # For each cell of the sky, the share of the direct light that arrives.
    unshaded: Floats
    clip_kw: float = np.inf
    # What it makes of a full sun's worth of diffuse light, beyond what its planes explain. A forecast of dull weather
    # is more often too dull than not, and without this term that would pass for a plane that faces away from the sun.
    haze_kw: float = 0.0

    def output_kw(self, sky: Sky) -> Floats:
        beam_kw, rest_kw = self._light_kw(sky)
        return np.minimum(beam_kw * self.unshaded[sky.cells] + rest_kw, self.clip_kw)

    def _light_kw(self, sky: Sky) -> tuple[Floats, Floats]:
        angles_deg = np.array([(plane.tilt_deg, plane.bearing_deg) for plane in self.planes])
        beam, rest = sky.light(_normals(angles_deg))
        sizes_kw = np.array([plane.size_kw for plane in self.planes])
        return beam @ sizes_kw, rest @ sizes_kw + self.haze_kw * sky.parts[1]

    def shade(self, sky: Sky) -> tuple[float, float] | None:
        """The bearing and height in degrees at which the sun is most shaded, if it loses much there under `sky`."""
        cells = sky.cells
        light = np.bincount(cells, self._light_kw(sky)[0] * (self.unshaded[cells] < _SHADED), len(self.unshaded))
        lost = light * (1 - self.unshaded)
        if lost.max() <= 0:
            return None
        column, row = divmod(int(lost.argmax()), _CELLS[1])
        return (column + 0.5) * _CELL_DEG[0], (row + 0.5) * _CELL_DEG[1]

    @classmethod
    def fit(cls, sky: Sky, made_kw: Floats, weights: Floats, period_h: float) -> "Roof":
        """From lit periods in which the panels were free to produce."""
        clip_kw = _clip_kw(made_kw, period_h)
        # A clipped period says only that the panels could have made more.
        free = np.flatnonzero(made_kw < (1 - _CLIPPED_WITHIN) * clip_kw)
        free = free if len(free) else np.arange(len(made_kw))
        some = np.random.default_rng(0).permutation(free)[:_MOST_ROWS]
        planes, haze_kw = _planes(sky[some], made_kw[some], weights[some])
        roof = cls(planes, np.ones(_CELLS[0] * _CELLS[1]), clip_kw, haze_kw)
        return replace(roof, unshaded=roof._shade(sky[free], made_kw[free], period_h * weights[free]))

    def _shade(self, sky: Sky, made_kw: Floats, hours: Floats) -> Floats:
        (beam_kw, rest_kw), cells = self._light_kw(sky), sky.cells
        prior = _SHADE_PRIOR_H * (sum(plane.size_kw for plane in self.planes) ** 2 + 1e-12)
        missed, seen = (
            _pooled(np.bincount(cells, hours * beam_kw * other_kw, len(self.unshaded)))
            for other_kw in (made_kw - beam_kw - rest_kw, beam_kw)
        )
        return np.clip(1 + missed / (seen + prior), 0.0, 1.5)


def _pooled(by_cell: NDArray[Any]) -> Floats:
    """Each cell with half of each neighbour, since the sun moves into cells that it has not been in for a year."""
    grid = by_cell.reshape(_CELLS)
    grid = np.pad(grid + (np.roll(grid, 1, axis=0) + np.roll(grid, -1, axis=0)) / 2, ((0, 0), (1, 1)))
    return (grid[:, 1:-1] + (grid[:, :-2] + grid[:, 2:]) / 2).ravel()


def _clip_kw(made_kw: Floats, period_h: float) -> float:
    """From periods in their order. The very highest few may be a meter's glitches."""
    highest_kw = np.sort(made_kw)[-_CLIPPED_TIMES:][0]
    span = max(int(np.ceil(_CLIPPED_H / period_h)), 3)
    is_level = np.convolve(made_kw > (1 - _CLIPPED_WITHIN) * highest_kw, np.ones(span, int)) == span
    times = np.count_nonzero(is_level[1:] & ~is_level[:-1])
    return float(highest_kw) if times >= _CLIPPED_TIMES else np.inf


def _normals(angles_deg: Floats) -> Floats:
    tilt, bearing = np.radians(angles_deg).T
    return np.column_stack([np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), np.cos(tilt)])


@cache
def _candidates_deg() -> Floats:
    return np.array([(0, 180), *((tilt, to) for tilt in _TILTS_DEG for to in range(0, 360, _BEARING_STEP_DEG))], float)


def _planes(sky: Sky, made_kw: Floats, weights: Floats) -> tuple[tuple[Plane, ...], float]:
    """The one plane, or the two, that explain the output best by least squares, and the roof's `haze_kw`."""
    angles_deg, roots = _candidates_deg(), np.sqrt(weights)
    normals = _normals(angles_deg)
    light = np.add(*sky.light(normals)) * roots[:, None]
    gram, moments, total = light.T @ light, light.T @ (roots * made_kw), weights @ made_kw**2
    # What diffuse light explains is taken out of both sides first.
    haze = sky.parts[1] * roots
    haze_own = (1 + _HAZE_PRIOR) * haze @ haze + 1e-12
    shared, haze_moment = haze @ light, haze @ (roots * made_kw)
    gram, moments = gram - np.outer(shared, shared) / haze_own, moments - shared * haze_moment / haze_own
    total -= haze_moment**2 / haze_own
    own = np.diag(gram) + 1e-12
    oddness = 1 + _TILT_COST * ((angles_deg[:, 0] - _USUAL_TILT_DEG) / 30) ** 2
    errors = (total - np.maximum(moments, 0.0) ** 2 / own) * oddness
    best = int(errors.argmin())

    # Row i and column j hold the size of plane i when it is paired with plane j.
    sizes_kw = (moments[:, None] * own - gram * moments) / (own[:, None] * own - gram**2 + 1e-9 * own.max() ** 2)
    explained = sizes_kw * moments[:, None]
    pair_errors = (total - explained - explained.T) * (oddness[:, None] + oddness) / 2
    is_slight = np.minimum(sizes_kw, sizes_kw.T) <= _LEAST_SECOND_SHARE * np.abs(sizes_kw + sizes_kw.T)
    pair_errors[is_slight | (normals @ normals.T > np.cos(np.radians(_APART_DEG)))] = np.inf
    one, other = np.unravel_index(pair_errors.argmin(), pair_errors.shape)
    if pair_errors[one, other] < (1 - _SECOND_PLANE_GAIN) * errors[best]:
        chosen = [(int(one), sizes_kw[one, other]), (int(other), sizes_kw[other, one])]
    else:
        chosen = [(best, max(moments[best], 0.0) / own[best])]
    planes = tuple(Plane(float(angles_deg[at, 0]), float(angles_deg[at, 1]), float(size_kw)) for at, size_kw in chosen)
    return planes, float(haze_moment - sum(shared[at] * size_kw for at, size_kw in chosen)) / float(haze_own)
