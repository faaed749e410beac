"""What a run's effects are effects of, in a few words."""

from collections.abc import Mapping
from typing import Any

from mediencoder.wording.text import number

About = Mapping[str, Any]


def labelled(about: About, name: str) -> str:
    """The user's text for a column, or else its name."""
    return str((about.get("labels") or {}).get(name, name))


def transform_of(about: About, role: str) -> str | None:
    return about["counts"].get("transforms", {}).get(role)


def origin_of(about: About) -> float:
    return float(about["counts"].get("entry", {}).get("origin", 0))


def contrast(about: About, arm: int = 1) -> str:
    """Such as `yes vs no`, or `per IQR (1.30) of log2`."""
    if not (dose := about.get("dose")):
        return f"{about['levels'][arm]} vs {about['levels'][0]}"
    transform, named = transform_of(about, "treatment"), about["counts"].get("shift")
    step = "unit" if dose["shift"] is None else f"{dose['shift']:+g}"
    step = f"{named['of']} ({number(named['size'])})" if named else step
    return f"per {step}" + f" of {transform}" * bool(transform)


def scale(about: About) -> str:
    """What the effects are differences in, such as `risk by 5` or `mean log`."""
    if follow_up := about.get("follow_up"):
        return "risk" + f" from {origin_of(about):g}" * bool(origin_of(about)) + f" by {follow_up['horizon']:g}"
    transform = transform_of(about, "outcome")
    return "risk" if about["outcome_kind"] == "binary" else "mean" + f" {transform}" * bool(transform)
