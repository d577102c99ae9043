"""Maps as small images to embed in the page. Their legends and labels are the page's own text."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image

from landalloc.gis.grid import Bounds, round_length
from landalloc.gis.maps import NO_DATA, Map
from landalloc.gis.styles import Class, Classes, Ramp, Style, rgb
from landalloc.land.land import Land
from landalloc.land.readings import Reading
from landalloc.land.values import Values
from landalloc.outputs.report.overlay import Overlay, overlay_of
from landalloc.outputs.view import thinned, view_of
from landalloc.results.legend import shades
from landalloc.runtime.strips import Array, rows_of

if TYPE_CHECKING:
    from landalloc.results.works import Works

_SHADES, _MOST_MAPS, _MOST_THUMBNAILS = 37, 27, 24
_ZOOMED_INTO = ("land_use.tif", "current_use.tif", "change.tif")
_MASK = Classes([Class(1, "", "#e3e7eb"), Class(2, "", "#0b5cad")])
_MOST_IMAGE_BYTES = 3_200_000  # outlines and tables are cut short too, so that the page stays under 5 MB


class Picture(NamedTuple):
    title: str
    values: Array
    style: Style


@dataclass(frozen=True)
class Atlas:
    width_m: float
    height_m: float
    pictures: dict[str, Picture]  # by file name
    bounds: Bounds
    shape: tuple[int, int]
    overlay: Overlay

    @property
    def cell_scale(self) -> str:
        """From cells to a drawing 1000 wide."""
        return f"scale({1000 / self.shape[1]:.7g} {1000 * self.height_m / self.width_m / self.shape[0]:.7g})"

    def is_flat(self, file: str) -> bool:
        values = self.pictures[file].values
        return not np.fmin.reduce(values, axis=None) < np.fmax.reduce(values, axis=None)

    def numbers(self, works: Sequence[Mapping[str, Any]]) -> list[tuple[float, float, int]]:
        """Where the works' numbers go, in a drawing 1000 wide. One that would cover another is left off."""
        (left, _, right, top), placed = self.bounds, list[tuple[float, float, int]]()
        for work in works:
            x, y = (1000 * each / (right - left) for each in (work["x"] - left, top - work["y"]))
            x, y = round(min(x + 7, 965), 1), round(max(y - 7, 20), 1)
            if all(abs(x - across) > 34 or abs(y - down) > 22 for across, down, _ in placed):
                placed.append((x, y, work["order"]))
        return placed

    def scale_bar(self) -> tuple[float, str]:
        """A round length, as a share of the width and in words."""
        metres = round_length(self.width_m / 4)
        return metres / self.width_m, f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"

    def images(self, thinning: int = 1) -> dict[str, str]:
        """Each picture as a data URI, thinned until all of them fit the page."""
        pictures = self.pictures.items()
        images = {file: _data_uri(each, thinning, file == "hillshade.tif") for file, each in pictures}
        return images if sum(map(len, images.values())) <= _MOST_IMAGE_BYTES else self.images(thinning + 1)


def atlas_of(land: Land, large: list[Map], thumbnails: list[Map], works: Works | None) -> Atlas:
    pictures, view = {}, view_of(land)
    for maps, most in ((large[:_MOST_MAPS], 900), (thumbnails[:_MOST_MAPS], 400)):
        for raster in maps:
            values = thinned(land, raster.strip, 2000 if raster.file in _ZOOMED_INTO else most)[0]
            pictures[raster.file] = Picture(raster.title, values, raster.style)
    for name, reading in islice(land.readings.items(), _MOST_THUMBNAILS):
        pictures[f"layers/{name}"] = _layer_picture(land, name, reading)
    if shade := pictures.get("hillshade.tif"):  # fainter off the land, so that the watershed stands out
        status = thinned(land, partial(rows_of, land.coverage.status), 900)[0]
        outside = (status == NO_DATA) & (shade.values > 0)
        shade.values[outside] = 160 + shade.values[outside] // 3
    (rows, cols), (width, height) = view.shape, view.cell_m
    return Atlas(cols * width, rows * height, pictures, view.bounds, view.shape, overlay_of(land, works))


def _layer_picture(land: Land, name: str, reading: Reading) -> Picture:
    values = thinned(land, partial(_where_inside, reading.values, land.coverage.inside), 240)[0]
    if reading.kind == "measurements":
        low, high = (reading.low, reading.high) if reading.cells else (0.0, 1.0)
        return Picture(name, values, Ramp(low, high if high > low else low + max(abs(low), 1)))
    if reading.kind == "mask":
        inside = thinned(land, land.coverage.inside, 240)[0]
        return Picture(name, inside * (1 + (np.abs(values) > 0)), _MASK)
    ranks = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    classes = [Class(code, "", color) for code, color in zip(range(1, 41), shades(), strict=False)]
    return Picture(name, np.where(np.isnan(values), 0, 1 + ranks % len(classes)), Classes(classes))


def _where_inside(values: Values, inside: Callable[[slice], Array], rows: slice) -> Array:
    return np.where(inside(rows), values[rows], np.nan)


def _indexed(picture: Picture) -> tuple[Array, Array]:
    """Each cell's place in a (256, 3) palette, where 0 is no data."""
    _, values, style = picture
    palette = np.full((256, 3), 255, np.uint8)
    if isinstance(style, Classes):
        for entry in style.classes:
            palette[entry.code] = rgb(entry.color)
        return values.astype(np.uint8), palette
    stops, steps = np.array([rgb(color) for color in style.colors]), np.linspace(0, 1, _SHADES)
    for band in range(3):
        palette[1 : 1 + _SHADES, band] = np.interp(steps, np.linspace(0, 1, len(stops)), stops[:, band])
    share = np.interp(values, style.values, np.linspace(0, 1, len(stops)))
    return np.nan_to_num(1 + np.rint(share * (_SHADES - 1))).astype(np.uint8), palette


def _data_uri(picture: Picture, thinning: int, photograph: bool) -> str:
    picture, file = picture._replace(values=picture.values[::thinning, ::thinning]), io.BytesIO()
    if photograph:  # the hillshade, lightened so that colours stay true on top of it
        light = np.where(picture.values > 0, (70 + picture.values * 0.85).clip(max=255), 255)
        Image.fromarray(light.astype(np.uint8)).save(file, "jpeg", quality=70)
    else:
        codes, palette = _indexed(picture)
        image = Image.fromarray(codes)
        image.putpalette(palette.tobytes())
        image.save(file, "png", transparency=0)
    return f"data:image/{'jpeg' if photograph else 'png'};base64,{base64.b64encode(file.getvalue()).decode()}"
