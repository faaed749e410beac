"""Which measure to take, where a tool writes several for each subject."""

import re
from functools import lru_cache

_QUALITY = (
    r"detection|\bp ?val|\bq ?val|std ?err|stdev|\bsd\b|\bcv\b|n?beads|length|coverage|peptides|spectral count|ms ms"
    r"|identification|\bis ?(single|identified|imputed)|evidence|precursors|match type|status|state|\b(rt|mz|m z)\b"
    r"|\bfwhm|\bcharge|\bcall\b|\bflags?\b|\bscore\b|\bcount [a-z]|asymmetry|tailing|\brange\b|found in"
)
# In the order in which each tool's makers recommend them for comparing subjects.
_PREFERRED = (
    r"(?<!unique )(?<!total )\b(max)?lfq intensity",
    r"\bpg quantity",
    r"\bbeta\b",
    r"\bnormali[sz]ed\b",
    r"\barea\b",
    r"(?<!unique )(?<!total )(?<!lfq )\bintensity\b",
    r"\btpm\b",
    r"\b[fr]pkm\b",
    r"\babundance\b",
    r"\bcounts?\b|\bnum ?reads\b|\bbracken num\b",
    r"\bavg signal\b",
    r"^all$",
)
UNKNOWN = len(_PREFERRED)
QUALITY = UNKNOWN + 1


@lru_cache(maxsize=4096)
def rank(before: str, after: str) -> int:
    """How fit the measure is that a name states around its id: 0 is best, and `QUALITY` is no measurement."""
    folder = re.match(r".*(\\|(?<!MS)(?<!\bm)/)", before)
    words = re.sub(r"[\W_]+", " ", f"{before[folder.end() if folder else 0 :]} {after}").strip().lower()
    if re.search(_QUALITY, words):
        return QUALITY
    return next((i for i, pattern in enumerate(_PREFERRED) if re.search(pattern, words)), UNKNOWN)
