"""The topics of AGReMA, the reporting guideline for mediation studies: what the report supplies, and what it can't."""

from mediencoder.findings.findings import Findings
from mediencoder.report import wording
from mediencoder.report.cells import Table
from mediencoder.report.subjects import has_baseline

_NOTE = (
    "This list goes by topic, in our words, and has not been matched to the guideline's numbered items. Journals want "
    "the 25-item form itself: Lee H, Cashin AG, Lamb SE, et al. (2021), "
    "A Guideline for Reporting Mediation Analyses of Randomized Trials and Observational Studies: The AGReMA Statement."
)


def checklist(result: Findings) -> Table:
    """A row for each topic, with the sections that answer it for this run."""
    about = result.about
    units = "the units of the dose; " * wording.has_dose(result)
    units += "the origin and unit of time, and why this horizon; " * bool(about.get("follow_up"))
    grouping = "matched sets" if about.get("n_sets") else "clusters" if about["n_clusters"] else ""
    rows = [
        [
            "Title, abstract, rationale, objectives",
            "The answer, for the abstract",
            "Why this mechanism, and whether the analysis was primary or secondary",
        ],
        ["Registration, design, source of data", "", "The protocol, the setting and the dates"],
        [
            "Eligibility and sample size",
            "",
            "Who could take part, and why so many; mediencoder power gives the power",
        ],
        ["Effects of interest", "Effects: their definitions", "Which were specified beforehand"],
        [
            "Causal model and assumptions",
            "Assumptions: the diagram, the list and the covariates",
            "Why they are plausible, and how the covariates were chosen"
            + "; the grounds for the layers' order" * bool(about.get("layers")),
        ],
        ["Measurement", "Methods: any transforms", f"How and when each variable was measured; {units}any blinding"],
        [
            "Levels of measurement",
            f"Methods: the {grouping}" if grouping else "Rows are taken as independent",
            "At which level each variable was assigned and measured",
        ],
        ["Statistical methods", "Methods: models, missing data and software", "Any other analyses that were tried"],
        [
            "Participants",
            "Subjects: the flow of rows" + ", and the covariates by treatment" * has_baseline(result),
            "Losses before the data were read, and " + "other " * has_baseline(result) + "baseline characteristics",
        ],
        [
            "Estimates",
            "Effects and Mediators, with the links to and from single mediators",
            "Whether their size matters",
        ],
        [
            "Sensitivity analyses",
            "Assumptions: hidden mediator–outcome confounding",
            "What strength is plausible; confounding of the treatment, unless it was randomised",
        ],
        ["Limitations, interpretation, implications", "The warnings, overlap and balance", "The discussion"],
        ["Ethics, funding, conflicts of interest", "", "Approvals, sponsors and disclosures"],
        ["Data and code", "config.yaml, with the versions and seed", "Where the data can be had"],
    ]
    return Table("", ["topic", "this report supplies", "only you can supply"], rows, 3, _NOTE)
