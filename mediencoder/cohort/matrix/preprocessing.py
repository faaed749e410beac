"""Storing how a block was made, and making new subjects' columns the same way."""

import warnings
from typing import Any, Literal

import numpy as np
import pandas as pd

from mediencoder.cohort.matrix.cleaning import Cleaned
from mediencoder.cohort.matrix.panel import SLAB_CELLS, slabs
from mediencoder.cohort.matrix.terms import products
from mediencoder.cohort.matrix.transforms import Transform, log_centres, normal_scores
from mediencoder.errors import InputError
from mediencoder.io.cells import Notation, level_key
from mediencoder.io.table import Table, from_array, from_frame
from mediencoder.wording.phrases import counted, some


def _rank_knots(part: Cleaned) -> dict[str, np.ndarray]:
    """Order statistics of each kept column with their normal scores: all of them, unless the block is huge."""
    panel = part.kept.panel
    n, width = panel.shape
    places = np.linspace(0, 1, min(n, max(SLAB_CELLS // max(width, 1), 33)))[:, None]
    knots, scores = np.empty((len(places), width)), np.empty((len(places), width), np.float32)
    for slab in panel.slabs():
        ordered = np.sort(panel.detected(slab), axis=0)
        at = np.rint(places * ((~np.isnan(ordered)).sum(axis=0) - 1)).astype(int)
        knots[:, slab], scores[:, slab] = (np.take_along_axis(v, at, 0) for v in (ordered, normal_scores(ordered)))
    return {"knots": knots, "scores": scores}


def recorded(part: Cleaned) -> dict[str, Any]:
    """What `apply` needs to know of one piece, as arrays and plain values."""
    piece, whole, panel = part.piece, part.whole, part.whole.panel
    # One byte string, since an array of text is as wide in every entry as in its longest.
    names = "\0".join([piece.table.names[j] for j in piece.columns.tolist()]).encode(errors="replace")
    optional = {"undetected": panel.undetected, "shift": panel.shift, "scale": panel.scale}
    chosen = {"positions": piece.columns.astype(np.int32)} if len(piece.columns) < len(piece.table.names) else {}
    return {
        "width": len(piece.table.names),
        **chosen,
        "names": np.frombuffer(names, np.uint8),
        "origin": whole.origin.astype(np.int32),
        "level": whole.level.astype(np.int32),
        "levels": {str(i): levels for i, levels in whole.levels.items()},
        "transform": panel.transform.name,
        "floor": panel.transform.floor,
        "centre": 0.0 if panel.row_centre is None else float(panel.row_centre.mean()),
        "means": part.means,
        "keep": part.keep,
        **{key: value for key, value in optional.items() if value is not None},
        **(_rank_knots(part) if piece.transform == "rank_normal" else {}),
    }


def _coded(step: dict[str, Any], table: Table, at: np.ndarray) -> np.ndarray:
    """The piece's columns as numbers; `at` is the table's column for each raw one, or -1."""
    source = at[step["origin"]]
    for j in table.stray.keys() & set(source[step["level"] == 0].tolist()):
        table.numbers(j)
    values = np.where(source >= 0, table.values[:, source], np.nan).astype(np.float64)
    for origin, levels in step["levels"].items():
        cells, known = table.cells(at[int(origin)]), {level_key(level): k for k, level in enumerate(levels)}
        if unseen := sorted({cell for cell in cells if cell and level_key(cell) not in known}):
            raise InputError(
                f"{table.where(at[int(origin)])} has the new levels {some(unseen)}. The run knows {some(levels)}."
            )
        codes = np.array([known.get(level_key(cell), np.nan) for cell in cells])[:, None]
        mine = step["origin"] == int(origin)
        values[:, mine] = np.where(np.isnan(codes), np.nan, codes == step["level"][mine])
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise InputError(f"{table.where(source[infinite.argmax()])} has an infinite value. Correct it or make it NaN.")
    return values


def _piece(step: dict[str, Any], table: Table, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The piece's kept columns, and a mask of the values that were missing."""
    values, keep = _coded(step, table, at), step["keep"]
    if "undetected" in step:
        values = np.where(np.isnan(values), step["undetected"], values)
    transform = Transform(step["transform"], step["floor"])
    transform.room(values, lambda j: table.where(at[step["origin"][j]]), table.row_name)
    if transform.name == "rank_normal":
        for k, j in enumerate(np.flatnonzero(keep)):
            values[:, j] = np.interp(values[:, j], step["knots"][:, k], step["scores"][:, k])
    else:
        values = transform(values)
    if transform.name == "clr":
        means = step["means"] + step["centre"]
        values -= log_centres((values[:, slab], means[slab]) for slab in slabs(*values.shape))[:, None]
    absent = np.isnan(values)
    values = (np.where(absent, step["means"], values) - step.get("shift", 0.0)) / step.get("scale", 1.0)
    return values[:, keep], absent[:, keep]


def _locate(steps: list[dict[str, Any]], table: Table, block: str) -> list[np.ndarray]:
    """For each piece, the table's column for each of its raw columns; -1 for one that isn't needed."""
    names = [bytes(step["names"]).decode().split("\0") for step in steps]
    flat = [name for listed in names for name in listed]
    starts = np.cumsum([0, *(step.get("width", len(listed)) for step, listed in zip(steps, names, strict=True))])
    if not table.named and len(flat) < len(table.names) == starts[-1]:  # with the columns that the run left out
        return [at + step.get("positions", np.arange(step["width"])) for step, at in zip(steps, starts, strict=False)]
    if not table.named or table.names == flat:
        if len(table.names) != len(flat):
            raise InputError(
                f"The run read {counted(len(flat), 'column')} of {block}, and these have {len(table.names):,}."
            )
        return np.split(np.arange(len(flat)), np.cumsum([len(listed) for listed in names])[:-1])
    if len(set(flat)) < len(flat):
        raise InputError(f"The run's {block} repeat names across files. Give all their columns in the run's order.")
    table.check_names()
    located = [pd.Index(table.names).get_indexer(pd.Index(listed)) for listed in names]
    for step, listed, at in zip(steps, names, located, strict=True):
        needed = np.unique(step["origin"] if step["transform"] == "clr" else step["origin"][step["keep"]])
        if lacking := [listed[i] for i in needed[at[needed] < 0]]:
            raise InputError(
                f"The new {block} lack {counted(len(lacking), 'column')} that the run used: {some(lacking)}."
            )
    return located


def apply(preprocessing: dict[str, Any], block: Literal["covariates", "mediators"], values: Any) -> np.ndarray:
    """Bring new subjects' raw columns to the form of a study's block.

    Parameters
    ----------
    preprocessing
        A study's `preprocessing`. If it is empty, as for simulated data, the values are used as they are.
    values
        A data frame, matched by name, or an array with every raw column of the block in order. A missing value takes
        its column's mean in the study, with a warning.

    Returns
    -------
    float32 of shape (subjects, the block's width).
    """
    source = f"the new {block}"
    values = values.to_frame() if isinstance(values, pd.Series) else values
    table = from_frame(values, source, Notation()) if isinstance(values, pd.DataFrame) else from_array(values, source)
    if block not in preprocessing:
        if table.stray or not np.isfinite(table.values).all():
            raise InputError(f"The new {block} must be finite numbers, as those of the run were.")
        return np.asarray(table.values, np.float32)
    record = preprocessing[block]
    if not record["pieces"]:
        return np.empty((len(table), 0), np.float32)
    located = _locate(record["pieces"], table, block)
    pieces = [_piece(step, table, at) for step, at in zip(record["pieces"], located, strict=True)]
    if absent := sum(int(mask.sum()) for _, mask in pieces):
        warnings.warn(f"{counted(absent, 'missing value')} in {source} took the study's column means.", stacklevel=2)
    columns = [np.hstack([made for made, _ in pieces]).astype(np.float32)]
    if terms := record.get("expansion"):
        columns.append(products((columns[0] - terms["centre"]) / terms["spread"], terms["factors"]))
    columns += [pieces[i][1][:, [j]] for i, j in record.get("indicators", [])]
    with np.errstate(over="ignore"):
        result = np.hstack(columns, dtype=np.float32)
    if not np.isfinite(result).all():
        raise InputError(f"The new {block} hold values far beyond those of the run. Check their units.")
    return result
