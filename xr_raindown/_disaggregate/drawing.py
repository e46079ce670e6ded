"""Run the splitting kernel over a scene's cells and steps."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xr_raindown._core.parallel.threads import Spans, run_ranges
from xr_raindown._core.types import Array
from xr_raindown._disaggregate.noise import N_OCTAVES, lattice_corners
from xr_raindown._disaggregate.parameters import (
    FAST,
    MEDIUM,
    REACH_SLOW,
    REACH_WHITE,
    WHITE_RANK,
    WHITE_WET,
)
from xr_raindown._disaggregate.scene import Scene
from xr_raindown._disaggregate.splitting import Job, Workspace, split_steps

#: A cell's corners in the noise's lattice take 640 bytes, so few are held at once.
_CELLS_AT_ONCE = 4096


class Request(NamedTuple):
    """What to draw from a scene."""

    parameters: Array
    #: The flat indices of the cells to split, and their (cell, 3) positions in km.
    cells: Array
    positions: Array
    #: (member, series) keys.
    keys: Array
    #: For each of the scene's steps, the factor from mm in a fine step to the result's units.
    from_mm: Array


def draw(scene: Scene, request: Request, dtype: np.dtype[Any], threads: int = 1) -> Array:
    """Return the scene's own steps as (member, fine step, series, cell)."""
    counts = scene.timeline.counts[scene.own_start : scene.own_stop]
    n_members, n_series = request.keys.shape
    out = np.zeros((n_members, counts.sum(), n_series, len(request.cells)), dtype)

    # This limits the noise's delays, so it must be the same in every block.
    margin = max(round(scene.ratio), 10) if scene.moves else 0

    def split(job: Job, spans: Spans) -> None:
        work = Workspace.for_steps(int(counts.max()), margin)
        for start, stop in spans:
            split_steps(scene, job, (scene.own_start + start, scene.own_start + stop), work, out)

    for first in range(0, len(request.cells), _CELLS_AT_ONCE):
        job = _plan_job(scene, request, slice(first, first + _CELLS_AT_ONCE))
        run_ranges(partial(split, job), len(counts), threads, out[..., : len(job.rows)].size)
    return out


def _plan_job(scene: Scene, request: Request, piece: slice) -> Job:
    parameters = request.parameters
    weights = np.exp([*parameters[[WHITE_WET, FAST, MEDIUM]], 0, parameters[WHITE_RANK]])
    weights[-1] -= weights[0]
    weights /= np.linalg.norm(weights[:N_OCTAVES])
    reaches = np.exp(parameters[[REACH_WHITE, REACH_SLOW]])
    rows, columns = np.divmod(request.cells[piece].astype(np.int64), scene.depths.shape[3])
    starts = np.cumsum(scene.timeline.counts) - scene.timeline.counts
    return Job(
        parameters=np.array(parameters, float),
        noise_weights=weights.astype(np.float32),
        rows=rows,
        columns=columns,
        corners=lattice_corners(request.positions[piece], *reaches),
        keys=np.array(request.keys, order="C"),
        from_mm=np.array(request.from_mm, float),
        offsets=starts - starts[scene.own_start],
        first_slot=piece.start,
    )
