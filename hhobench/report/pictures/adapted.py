"""Pictures of the meshes that adaptive refinement made."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from hhobench.geometry.finest import finest_level
from hhobench.mesh.faceting import faceted
from hhobench.mesh.mesh import Mesh
from hhobench.report.cases.adaptive import sequences
from hhobench.report.cases.rows import Row, describe, grouped, varied
from hhobench.report.pictures.hierarchies import Picture
from hhobench.report.pictures.mesh_plot import draw_cells
from hhobench.report.plots.figure import NOTE_SIZE, TYPE_SIZE, inches, new_figure
from hhobench.store.arrays import Damaged
from hhobench.store.artefacts import read_artefact, read_marker
from hhobench.store.records import read_record
from hhobench.store.store import Store

_MOST_PICTURES, _MOST_CELLS = 12, 20_000
_SHADES = ListedColormap(0.7 * colormaps["viridis"](np.linspace(0, 1, 256))[:, :3] + 0.3)


def plot_rounds(meshes: dict[int, Mesh]) -> Figure:
    """A panel for the mesh after each of these rounds. Colour shows the size of cells too small to see."""
    levels = {at: finest_level(mesh, np.zeros(mesh.n_faces, bool)) for at, mesh in meshes.items()}
    sizes = {at: level.diameters[np.argsort(level.mesh_cells)] for at, level in levels.items()}
    largest = max(each.max() for each in sizes.values())
    scale = ScalarMappable(
        LogNorm(min(largest / 2, *(each.min() for each in sizes.values())), largest), _SHADES
    )
    width = inches(None, len(meshes))
    figure = new_figure(width, min(0.9 * width / len(meshes), 4) + 0.3)
    for column, (at, mesh) in enumerate(meshes.items(), 1):
        axes = figure.add_subplot(1, len(meshes), column)
        remark = draw_cells(axes, faceted(mesh), np.arange(mesh.n_cells), scale.to_rgba(sizes[at])[:, :3])
        axes.set_title(f"Round {at}: {mesh.n_cells:,} cells{remark}", fontsize=TYPE_SIZE)
    bar = figure.colorbar(scale, ax=figure.axes, shrink=0.8, pad=0.02)
    bar.set_label("cell diameter", fontsize=NOTE_SIZE)
    bar.ax.tick_params(which="both", labelsize=NOTE_SIZE)
    return figure


def _stored_mesh(store: Store, row: Row) -> Mesh | None:
    """It is the first input of the case's finest operator."""
    record = read_record(store, row.values["key"])
    marker = read_marker(store, record["operators"][0]) if record and record.get("operators") else None
    try:
        stored = read_artefact(store, marker["about"]["inputs"][0]) if marker else None
    except Damaged:
        return None
    return stored.value if stored else None


def adapted_pictures(store: Store, rows: Sequence[Row]) -> Iterator[Picture]:
    """For each sequence of meshes: up to three, evenly spread over the rounds that are small enough to draw."""
    found = sequences(rows, least=1)
    # The solver has no say in the meshes, and neither has the stabilisation that its preset chose.
    given = [each.labels | {"stabilisation": each.rows[0].parameter("stabilisation")} for each in found]
    names = list(dict.fromkeys(["mesh", "degree", *varied(given)]))
    alike = grouped(range(len(found)), lambda at: describe(given[at], names))
    for title, members in list(alike.items())[:_MOST_PICTURES]:
        cases = [row for at in members for row in found[at].rows]
        by_round = {
            int(row.parameter("refinements")): row for row in cases if row.number("cells") <= _MOST_CELLS
        }
        rounds = sorted(by_round)
        chosen = dict.fromkeys(
            rounds[math.ceil(share * len(rounds) / 3) - 1] for share in (1, 2, 3) if rounds
        )
        if meshes := {at: mesh for at in chosen if (mesh := _stored_mesh(store, by_round[at]))}:
            yield Picture(title, plot_rounds(meshes), rows=cases)
        else:
            cause = "they are no longer in the store" if rounds else f"they have over {_MOST_CELLS:,} cells"
            yield Picture(title, None, f"Not drawn: {cause}.", cases)
    if len(alike) > _MOST_PICTURES:
        yield Picture(f"{len(alike) - _MOST_PICTURES:,} more", None, "Select their cases to draw them.")
