"""TensorBoard event files, written whole from the curves that a unit of work returns."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import summary_v2 as hparams
from tensorboard.summary.writer.record_writer import RecordWriter

from mediencoder.execution.files import atomic_path


def _scalars(values: Mapping[str, Any]) -> Summary:
    return Summary(value=[Summary.Value(tag=tag, simple_value=float(value)) for tag, value in values.items()])


def _summaries(log: Mapping[str, Any]) -> Iterator[tuple[int, Summary]]:
    curves, final = log.get("curves", {}), log.get("summary", {})
    if log.get("hparams"):
        # Naming the columns keeps the curves out of the HParams table, which then sets λ against its criterion.
        columns = [hparams.HParam(name) for name in log["hparams"]], [hparams.Metric(tag) for tag in final]
        yield 0, hparams.hparams_config_pb(*columns)
        yield 0, hparams.hparams_pb(log["hparams"], trial_id=log["run"])
    epochs = max(map(len, curves.values()), default=0)
    for epoch in range(epochs):
        yield epoch + 1, _scalars({tag: curve[epoch] for tag, curve in curves.items() if epoch < len(curve)})
    yield epochs, _scalars(final)


def write_events(folder: Path, unit: str, log: Mapping[str, Any]) -> None:
    """Write one of a unit's `logs` below `folder`. A unit that is run again replaces its own file."""
    now = time.time()
    with atomic_path(folder / log["run"] / f"events.out.tfevents.{unit}.log") as partial, open(partial, "wb") as file:
        records = RecordWriter(file)
        records.write(Event(wall_time=now, file_version="brain.Event:2").SerializeToString())
        for step, summary in _summaries(log):
            records.write(Event(wall_time=now, step=step, summary=summary).SerializeToString())
