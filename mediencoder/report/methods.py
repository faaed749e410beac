"""The methods paragraph, worded from the settings that were really used and from what the fit found."""

from collections.abc import Iterator

import numpy as np

from mediencoder.findings.findings import Findings
from mediencoder.report import conventional, methods_of_fit, wording
from mediencoder.report.estimate_tables import ratio_scales
from mediencoder.report.subjects import filter_words
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import joined

CITATION = (
    "Bo S, Mukherjee D, Ghassami A (2026). MediEncoder: Nonlinear Representation Learning for High-Dimensional "
    "Causal Mediation Analysis. arXiv:2606.30648."
)


def _question(result: Findings) -> Iterator[str]:
    about, config = result.about, result.config
    if wording.has_dose(result):
        asked = f"direct and indirect effects of {wording.treatment(result)}, as a continuous dose,"
    else:
        compared = f"{joined(about['levels'][1:])} against {about['levels'][0]}"
        compared += f", cut at its {about['counts']['cuts']}" if "cuts" in about["counts"] else ""
        asked = f"natural indirect and direct effects of {wording.as_analysed(result, 'treatment')} ({compared})"
    adjusted = wording.adjustment_set(result)
    yield (
        f"We estimated the {asked} on {wording.measure(result)} through {counted(about['n_mediators'], 'mediator')} "
        f"in {about['n']:,} subjects, {f'adjusting for {adjusted}' if adjusted else 'with no covariates'}."
    )
    yield (
        f"We used mediencoder {about['versions'].get('mediencoder', '')} ({config['recipe']} recipe, seed "
        f"{config['seed']}), an independent implementation{' and extension' * (config['recipe'] != 'paper')} of the "
        "MediEncoder method (Bo, Mukherjee and Ghassami, 2026)."
    )
    if wording.has_dose(result):
        estimand = "average slopes" if wording.is_slope(result) else "changes in the mean"
        yield (
            f"Effects are {estimand} {wording.change(result)}, with the mediators following the dose (total) or "
            "keeping their values (direct); the regressions could bend in the dose, by a natural cubic spline."
        )
    if layers := wording.layers(result):
        yield (
            f"The mediators were taken in the causal order {', '.join(layers)}, and each layer's share is what the "
            "indirect effect gains when that layer is added to those before it."
        )
    if sets := about.get("n_sets"):
        yield (
            f"Subjects were compared within {sets:,} matched sets, by taking each set's "
            "mean out of treatment, outcome and every feature, which assumes that the set's part is additive and "
            "answers for the sets in which treatment varies."
        )


def _recruitment(result: Findings) -> Iterator[str]:
    counts = result.about["counts"]
    if drawn := counts.get("subsample"):
        nested = drawn["design"] == "nested_case_control"
        strata = joined([wording.name(result, column) for column in drawn["strata"]])
        yield (
            f"Mediators were measured in a {'nested case–control' if nested else 'case–cohort'} sample of "
            f"{drawn['assayed']:,} of the cohort's {drawn['cohort']:,} subjects, with {drawn['cases_assayed']:,} of "
            f"its {drawn['cases']:,} cases. Each was weighted by the inverse of the chance of being assayed"
            f"{' (Samuelsen, 1997)' * nested}{f', within the strata of {strata}' * bool(strata)}, and the weights were "
            "calibrated to the whole cohort's totals of treatment, follow-up and covariates."
        )
    if entry := counts.get("entry"):
        start = wording.moment(result, entry["origin"])
        yield f"Risks are for the population that was alive and free of the event at {start}."
        if entry["late"]:
            yield (
                f"The {entry['late']:,} subjects who entered later joined the risk sets at their entry, and were "
                "weighted by the inverse of their chance of reaching it, from Cox models of treatment, covariates and "
                "mediators."
            )


def _preparation(result: Findings) -> Iterator[str]:
    about, missing, counts = result.about, result.config["missing"], result.about["counts"]
    for role in ("covariates", "mediators"):
        readings = (how.partition(";")[0] for how in counts.get("read_as", {}).get(role, {}).values())
        if transforms := sorted({how.removeprefix("number, ") for how in readings if how.startswith("number, ")}):
            yield f"The transform {joined(transforms)} was applied to {role}."
    if filters := counts.get("where"):
        kept = [f"{filter_words(result, words)} (which removed {removed:,})" for words, removed in filters.items()]
        yield f"We kept the rows where {joined(kept)}."
    if pieces := counts.get("start_stop"):
        yield f"The {pieces['rows']:,} start–stop rows were joined into {pieces['subjects']:,} subjects' follow-up."
    if dropped := counts.get("rows_dropped"):
        reasons = [f"{counted(count, 'row')} {reason}" for reason, count in dropped.items()]
        yield f"We left out {joined(reasons)}."
    if dropped := counts.get("columns_dropped"):
        yield f"Columns were left out: {'; '.join(f'{reason} ({count:,})' for reason, count in dropped.items())}."
    if missing["mediators"] == "below_detection":
        yield "Missing mediators were set to half the smallest positive value of their column."
    copies, stacked = about.get("imputations", 1), counts.get("stacked_imputations")
    if stacked:
        yield f"The data were supplied as {copies} imputed copies."
    imputed = {r: n for r, n in counts.get("values_imputed", {}).items() if r != "mediators" or missing[r] == "impute"}
    if imputed:
        times = "once" if copies == 1 else "once in each copy" if stacked else f"{copies} times"
        how = "" if wording.is_first_release(result) else ", by random draws given treatment, outcome and other columns"
        flagged = ", and indicators of missing covariates were adjusted for"
        yield (
            f"Missing covariate and mediator values ({sum(imputed.values()):,} in all) were imputed {times}{how}"
            f"{flagged * (missing['indicators'] and bool(imputed.keys() - {'mediators'}))}."
        )
    if prevalence := counts.get("prevalence"):
        yield f"Cases and controls were weighted to a prevalence of {prevalence:g}."
    elif wording.weighting(result) == "sampling weights":
        yield "Sampling weights were used."
    yield from _recruitment(result)
    if unknown := about["n_outcomes_weighted_for"]:
        yield (
            f"The {unknown:,} subjects without an outcome were kept, by augmented inverse probability weighting with "
            "a model of response given treatment, covariates and mediators."
        )
    if follow_up := about.get("follow_up"):
        yield (
            "Censored outcomes were replaced by the doubly robust transform of Rubin and van der Laan (2007), from "
            f"discrete-time hazards of the event and of censoring given {wording.censoring_given(result)}"
            + "; competing events had a hazard of their own, so risks are cumulative incidences"
            * bool(follow_up["competing"])
            + ". The restricted mean time without the event was analysed likewise."
        )


def _inference(result: Findings) -> Iterator[str]:
    about, dof = result.about, result._estimates.dof
    if about["splits"] > 1:
        yield f"Estimates were averaged over {about['splits']} random splits, whose spread is in the standard errors."
    if (copies := about.get("imputations", 1)) > 1:
        yield f"The {copies} imputations were pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom."
    units = "matched sets" if about["n_clusters"] == about.get("n_sets") else "clusters"
    yield (
        f"Intervals are {wording.level(result)} Wald intervals"
        + (f" on Student's t with {dof:,.0f} degrees of freedom" if np.isfinite(dof) else "")
        + (f", cluster-robust over {about['n_clusters']:,} {units}" if about["n_clusters"] else "")
        + ", with max-t intervals for all arms at once" * (len(about["levels"]) > 2)
        + "; ratios have theirs on the log scale" * bool(ratio_scales(result))
        + "; the proportion mediated has Fieller's interval."
    )
    if result.subgroups is not None:
        names = [wording.name(result, name) for name in result.subgroups.index.unique("covariate")]
        yield f"Effects were also estimated within the levels of {joined(names)}, from the same scores."
    if result.bootstrap is not None:
        yield f"A bootstrap refitted the analysis on {counted(result.bootstrap['resamples'].iloc[0], 'resample')}."
    yield from conventional.methods(result)
    yield (
        "Single mediators were screened by the larger p-value of their links with treatment and outcome, with false "
        "discovery rates by AdaFilter (Wang et al., 2022)."
    )
    if "estimate" in {str(column).partition("[")[0] for column in result.mediators}:
        yield "A mediator's effect is the product of its two links, with an interval from the product's distribution."
    if result.groups is not None:
        yield (
            "Each group's interventional indirect effect (Vansteelandt and Daniel, 2017) was estimated given all other "
            "mediators, with Benjamini–Hochberg q-values."
        )
    yield (
        "Sensitivity to an unmeasured mediator–outcome confounder was bounded in terms of its partial R² with the "
        "mediators and with the outcome."
    )


def methods_paragraph(result: Findings) -> str:
    """What was done, for a paper's methods section."""
    parts = _question, _preparation, methods_of_fit.codes, methods_of_fit.regressions, _inference
    return " ".join(sentence for part in parts for sentence in part(result))
