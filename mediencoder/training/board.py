"""TensorBoard's files, written while a fit runs.

A SummaryWriter starts a thread and a new file. Here each run has one file, to which any worker appends whole records.
"""

import io
import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mediencoder.execution.files import write_text
from mediencoder.fitted.export import TENSORBOARD

EVENTS = "events.out.tfevents.0.mediencoder"
MOST_POINTS = 10_000


@dataclass(frozen=True)
class Board:
    """A folder of TensorBoard's, and what is put before each tag."""

    folder: Path
    prefix: str = ""

    def at(self, run: str = "", prefix: str = "") -> "Board":
        """A run below this folder, or a group of tags in this run."""
        return Board(self.folder / run, self.prefix + prefix)

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        """Add a point to each named curve."""
        from tensorboard.compat.proto.summary_pb2 import Summary

        points = [Summary.Value(tag=self.prefix + tag, simple_value=value) for tag, value in values.items()]
        self._append(step, [Summary(value=points)])

    def trial(self, settings: Mapping[str, Any], metrics: Mapping[str, float]) -> None:
        """Enter this run in the HParams table."""
        from tensorboard.plugins.hparams import summary_v2 as hparams

        # Naming the columns keeps the curves out of the table, which then sets λ against its criterion.
        columns = hparams.hparams_config_pb(list(map(hparams.HParam, settings)), list(map(hparams.Metric, metrics)))
        self._append(0, [columns, hparams.hparams_pb(dict(settings), trial_id=self.folder.name)])
        self.scalars(0, metrics)

    def project(self, codes: Mapping[str, np.ndarray], labels: pd.DataFrame) -> None:
        """Put codes, each (n, width), in the projector. A bookmark colours them by the first column of `labels`."""
        rows = np.linspace(0, len(labels) - 1, min(len(labels), MOST_POINTS)).astype(int)
        shown = labels.iloc[rows].astype(str).replace(r"\s", " ", regex=True)
        shown = shown.replace(
            r"^([=@＝＠]|[+\-＋－](?![0-9.]+(e[-+]?[0-9]+)?$))", r"'\1", regex=True
        )  # no formula, in a spreadsheet
        write_text(self.folder / "subjects.tsv", shown.to_csv(sep="\t", index=False, lineterminator="\n"))
        entries = []
        for name, code in codes.items():
            if code.shape[1] == 0:
                continue
            # The projector draws three dimensions, and takes a single column for a damaged file.
            padded = pd.DataFrame(np.pad(code[rows], ((0, 0), (0, max(3 - code.shape[1], 0)))))
            text = padded.to_csv(sep="\t", header=False, index=False, float_format="%.5g", lineterminator="\n")
            write_text(self.folder / f"{name}.tsv", text)
            write_text(self.folder / f"{name}.json", json.dumps([_bookmark(padded.shape, *labels.columns[:2])]))
            paths = f'tensor_path: "{name}.tsv" metadata_path: "subjects.tsv" bookmarks_path: "{name}.json"'
            entries.append(f'embeddings {{ tensor_name: "{name}" {paths} }}\n')
        write_text(self.folder / "projector_config.pbtxt", "".join(entries))

    def _append(self, step: int, summaries: Sequence[Any]) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        now, buffer, path = time.time(), io.BytesIO(), self.folder / EVENTS
        records = RecordWriter(buffer)
        if not path.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            records.write(Event(wall_time=now, file_version="brain.Event:2").SerializeToString())
        for summary in summaries:
            records.write(Event(wall_time=now, step=step, summary=summary).SerializeToString())
        with open(path, "ab", buffering=0) as file:
            file.write(buffer.getvalue())


def board_of(folder: Path | None) -> Board | None:
    """A run folder's board. Without a folder nothing is drawn."""
    return None if folder is None else Board(folder / TENSORBOARD)


def _bookmark(shape: tuple[int, int], colour: str, label: str) -> dict[str, Any]:
    """A bookmark that colours the points. The projector fails silently on one without its other tabs' values."""
    return {
        "label": f"by {colour}",
        "selectedProjection": "pca",
        "pcaComponentDimensions": [0, 1, 2],
        "dataSetDimensions": list(shape),
        "selectedColorOptionName": colour,
        "forceCategoricalColoring": False,
        "selectedLabelOption": label,
        "projections": [],
        "tSNEIteration": 0,
        "tSNEPerplexity": 25,
        "tSNELearningRate": 1,
        "tSNEis3d": True,
        "umapIs3d": True,
        "umapNeighbors": 15,
        "umapMinDist": 0.1,
        "customSelectedSearchByMetadataOption": colour,
        **{f"custom{end}Text": "" for end in ("XLeft", "XRight", "YUp", "YDown")},
        "selectedPoints": [],
        "cameraDef": {"orthographic": False, "position": [0.45, 0.9, 1.6], "target": [0, 0, 0], "zoom": 1},
    }
