"""The names that lab tools give to what isn't a measurement."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

COUNTERS = "counting what was assigned to no feature"
SUMMARIES = "named as a summary of the others"
DECOYS = "marked as decoys"
CONTAMINANTS = "marked as contaminants"
CONTROLS = "marked as controls or standards"
LABELS = "with class labels"
TECHNICAL = "describing the sample or its run"
QUALITY = "with quality figures"
FIT = "saying how well the others were estimated"
# A questionnaire has reversed items too, so a short prefix counts only before a protein's accession.
_PROTEIN = r"((sp|tr|gi)\||[A-Z]\d[A-Z\d]{3}\d|[A-Z]{2,7}_?\d{5}).*"


@dataclass(frozen=True)
class Sign:
    """Names that fit `pattern` are left out for `reason`. In it, `~` stands for any punctuation or none."""

    reason: str
    pattern: str
    levels: int | None = None
    """The most distinct values that such a column has."""
    at_edge: bool = False
    """Whether a gene or compound may bear such a name too, so that it counts only before or after all features."""
    together: int = 1
    """How many such names it takes, where one alone means little."""

    @property
    def expression(self) -> str:
        """The pattern as a group that both Python and Arrow read."""
        body = self.pattern.removeprefix("(?i)").replace("~", "[^a-zA-Z0-9]*")
        return f"(?{'i' if self.pattern.startswith('(?i)') else ''}:{body})"


def _fitting(expression: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit. Arrow is slow to start, and then searches a million in a second."""
    if len(names) < 5000:
        fits = re.compile(expression, re.ASCII).fullmatch
        return [j for j, name in enumerate(names) if fits(name)]
    found = pc.match_substring_regex(pa.array(names, pa.string()), f"^(?:{expression})$")
    return np.flatnonzero(found.to_numpy(zero_copy_only=False)).tolist()


SIGNS = (
    Sign(COUNTERS, r"(?i)X?_*(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|X?_+ambiguous|ambiguous"),
    Sign(COUNTERS, r"(?i)N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+|\*"),
    Sign(COUNTERS, r"(?i)(unmapped|unintegrated|ungrouped|UniRef\d+_unknown)([|:].*)?|unclassified|unassigned"),
    Sign(COUNTERS, r"UNKNOWN", at_edge=True),
    Sign(SUMMARIES, r"(?i:sum|mean|average|median|st(an)?d(ard)?~dev(iation)?)|SD|sd|[Mm](in|ax)", at_edge=True),
    Sign(SUMMARIES, r"(?i)(immune|stromal?|microenvironment)~score", at_edge=True, together=3),
    Sign(DECOYS, rf"(REV__|DECOY[_-]).+|((?i:rev|reversed?|decoy|xxx)[_-]|##){_PROTEIN}"),
    Sign(CONTAMINANTS, rf"(CON__|(sp\|)?cRAP[-_\d]).+|(sp\|)?(?i:con|cont|contam|contaminant)_{_PROTEIN}"),
    Sign(CONTROLS, r"AFFX[-_.].+|g?ERCC[-_.]\d{5}.*|SIRV\d+|(POS|NEG)_[A-H]\(.*\)"),
    Sign(CONTROLS, r"(POS|NEG)_[A-H]|ctl_\w*\d{3}.*|(?i:blank)[-_]\d+", together=4),
    Sign(CONTROLS, r"(?i)neg~(control|prb|probe).*|(GE_Bright|Dark)Corner\d*|\([-+]\)(3xSLv1|E1A_r60).*|Biognosys.*"),
    Sign(
        CONTROLS,
        r"(?i)(incubation|extension|amplification|detection|hybridi[sz]ation|inc|ext|amp|det)~(control|ctrl).*",
    ),
    Sign(
        CONTROLS, r"(?i)(positive|negative)~(control|ctrl)~\d*|(.*[^a-z])?(internal~standard|spike~in|istd)([^a-z].*)?"
    ),
    Sign(CONTROLS, r".+[(\[]IS[)\]]|.+[ _]IS|IS[ _:].*([-_ ][dD]\d|13C).*"),
    Sign(LABELS, r"(?i)(class|group|sample)~(labels?|id)|labels?|class|(sample|study)?~group|condition|phenotype", 12),
    Sign(LABELS, r"(?i)diagnosis|case~control|(disease~)?status|factors?|cohort|(sample|file)~type|sex|gender", 12),
    Sign(TECHNICAL, r"(?i)(batch|plate|lane|flowcell|slide|chip|well|box)~(id|no|number|position)?|sentrix~\w+"),
    Sign(TECHNICAL, r"(?i)plate~id_\d+|((plate|sample|tube|kit|vial)~)?bar~code|(measurement|acquisition)~(time|date)"),
    Sign(
        TECHNICAL, r"(?i)(sample|injection|extraction|org\w*)~(volume|amount|weight|mass)([^a-z].*)?|volume~extracted.*"
    ),
    Sign(TECHNICAL, r"(?i)(parent|client)~(sample~)?(id|identifier|number)|sample~identification|cell~number"),
    Sign(TECHNICAL, r"\w+_complete", 3),
    Sign(TECHNICAL, r"(?i)(run|injection|acquisition|analysis|sample)~(order|index|day|date|no|number)|Unnamed: \d+"),
    Sign(TECHNICAL, r"(?i)(sample|subject|patient|participant|run)~(id|name)|storage~(days|time)|freeze~thaw.*"),
    Sign(TECHNICAL, r"(?i)age|run|order|injection|id|index|dilution(~factor)?", at_edge=True),
    Sign(QUALITY, r"(?i)lib(rary)?~size|(sequencing|seq|read)~depth|(size|norm(ali[sz]ation)?|scal(e|ing))~factors?"),
    Sign(QUALITY, r"(?i)(total|n|num|mapped|raw|aligned)~(reads|counts)|n(Count|Feature)_\w+|n_genes.*|total~ion~c\w+"),
    Sign(QUALITY, r"(?i)(pct|percent)~(counts~)?(mt|mito|ribo|rrna|mapped|aligned|dup|gc)\w*|(mapping|call)~rate"),
    Sign(QUALITY, r"(?i)qc([^a-z].*|warning|flag|status)?|(.*[^a-z])?detection~p(~val(ue)?)?([^a-z].*)?|rowcheck"),
    Sign(QUALITY, r"(?i)rin(~(score|value))?|dv200|tic|depth", at_edge=True),
    # What CIBERSORTx, EPIC, MuSiC and their like write beside the fractions of cell types.
    Sign(
        FIT, r"(?i)p~val(ue)?|corr(elation)?|(pearson|spearman)~(r|rho|p|corr\w*)?|r~squared|converge\w*", at_edge=True
    ),
    Sign(FIT, r"(?i)n?rmse(~weighted)?|root~mean~squared?~error|goodness~of~fit|absolute~score.*", at_edge=True),
)
_ANY = "|".join(sign.expression for sign in SIGNS)
_BESIDE = r"(?i:(.+?)[\W_]+(p[\W_]?val(ue)?|q[\W_]?val(ue)?|lod|lloq|qc|flag|stderr|n?beads))"
"""A figure about another column, such as `cg001_pval` beside `cg001`."""
_SNP = r"rs\d+(_\w+)?"

FLAGS = {
    "Reverse": DECOYS,
    "Decoy": DECOYS,
    "Is Decoy": DECOYS,
    "EG.IsDecoy": DECOYS,
    "Potential contaminant": CONTAMINANTS,
    "Contaminant": CONTAMINANTS,
    "Is Contaminant": CONTAMINANTS,
    "Only identified by site": "identified only by a modified site",
    "ControlType": CONTROLS,
}
"""Columns of a table with features in rows that mark a feature with `+`, true or a number other than 0."""
CLASSES = ("CodeClass", "Code Class", "Class Name", "feature_type", "Status")
"""Columns that state each feature's class, of which `CONTROL_CLASS` are controls."""
CONTROL_CLASS = re.compile(r"positive|negative|spike.?in|ligation|.*control.*|blank.*|internal.?standard", re.I)
RANKS = ("taxonomy_lvl", "lvl_type", "taxRank", "rank", "rank code", "level")
"""Columns that state each taxon's rank."""


def by_name(names: Sequence[str]) -> dict[int, Sign]:
    """The sign that each name fits, by position."""
    suspects = _fitting(_ANY, names)
    found: dict[int, Sign] = {}
    for sign in reversed(SIGNS) if suspects else ():
        if len(fitting := _fitting(sign.expression, [names[j] for j in suspects])) >= sign.together:
            found |= {suspects[i]: sign for i in fitting}
    if beside := _fitting(_BESIDE, names):
        known = set(names)
        about = [j for j in beside if (parts := re.fullmatch(_BESIDE, names[j])) and parts[1] in known]
        found |= dict.fromkeys(about, Sign(QUALITY, _BESIDE))
    # Methylation arrays carry a few dozen genotyping probes, to tell whose sample it is.
    if (snps := _fitting(_SNP, names)) and len(_fitting(r"cg\d{8}.*", names)) > 4 * len(snps):
        found |= dict.fromkeys(snps, Sign(CONTROLS, _SNP))
    return found
