"""A benchmark's table, written a row at a time, so that an interrupted run goes on where it stopped."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

Row = dict[str, object]


def parser_of(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path, help="the CSV to write; rows that it holds are kept, so delete it to rerun")
    parser.add_argument("--rows", nargs="+", help="measure only these")
    return parser


def compared(seconds: float, beside: str, beside_seconds: float, faster: bool = False) -> Row:
    """A row's ratio: how many times as long the work takes or, with `faster`, how many times faster it is."""
    return {
        "seconds": seconds,
        "beside": beside,
        "beside_seconds": beside_seconds,
        "ratio": beside_seconds / seconds if faster else seconds / beside_seconds,
        "ratio_is": "times faster" if faster else "times as long",
    }


def fill(path: Path, measures: Mapping[str, Callable[[], Row]], wanted: list[str] | None) -> None:
    """Measure each wanted row that the table at `path` lacks."""
    if unknown := sorted(set(wanted or ()) - set(measures)):
        raise SystemExit(f"There is no row {unknown[0]!r}. Choose from {', '.join(measures)}.")
    stored = pd.read_csv(path).to_dict("records") if path.exists() else []
    rows = {row["work"]: row for row in stored if "work" in row}
    for name in wanted or measures:
        if name not in rows:
            rows[name] = {"work": name} | measures[name]()
            pd.DataFrame([rows[each] for each in measures if each in rows]).round(3).to_csv(path, index=False)
        print(pd.Series(rows[name]).dropna().to_string(), end="\n\n", flush=True)
