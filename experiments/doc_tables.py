"""Tables as the manual prints them."""

import re

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    """Floats get two decimals and a true minus sign, and a missing value an empty cell."""
    cells = table.map(lambda value: "" if pd.isna(value) else f"{value:.2f}" if isinstance(value, float) else value)
    lines = [table.columns, ["---"] * table.shape[1], *cells.to_numpy()]
    text = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    return re.sub(r"-(?=\d)", "−", re.sub(r"[-+](0\.0+)(?!\d)", r"\1", text))
