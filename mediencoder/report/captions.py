"""Which figures the report shows, and what it says below each."""

from mediencoder.findings.findings import Findings
from mediencoder.report import carrier_figures, screening, wording
from mediencoder.report.code_figures import MOST_POINTS, has_lambda_search
from mediencoder.report.diagnostic_figures import checked_gaps
from mediencoder.report.methods_of_fit import encoded_blocks
from mediencoder.wording.phrases import counted


def _balance(result: Findings) -> str:
    if (table := checked_gaps(result)) is None:
        return "The largest gaps after weighting; those inside the bars, 0.1 SD, are small." + (
            " The weights were solved to close these gaps, so this shows that they did, and no more."
            * result.config["calibration"]["enabled"]
        )
    tallies = (
        f"{own['failed'].sum()} of {counted(len(own), 'check')} of the {block}"
        for block, own in table.groupby(level="block")
    )
    return (
        "Balance in what the weights were not solved for: a sample of a wide block's own columns, and the tails and "
        "pairs of a narrow one's. Bars show what chance allows the largest gap in a randomised study with these "
        f"weights. Beyond it are {' and '.join(tallies)}; the worst are shown. Such a gap biases the effects only as "
        "far as the feature also affects the outcome: mediators that treatment moves, but that do nothing, stay apart."
    )


def _risk_curves(result: Findings) -> str:
    if wording.is_slope(result):
        words = "The risk up to the horizon, and how it changes per unit of the dose."
    else:
        words = (
            "The three counterfactual risks up to the horizon. From the grey curve to the dashed one is the direct "
            "effect, and from there to the black one the indirect."
        )
    exact = result.config["calibration"]["enabled"] and not result.config["nuisance"]["ensemble"]
    rough = " They use the weights alone, so their ends differ a little from the table." * (not exact)
    return f"{words} Each time is estimated on its own, so a curve may dip.{rough}"


def captions(result: Findings) -> dict[str, str]:
    """The caption of each figure that has something to say."""
    dose, tables = wording.has_dose(result), result.diagnostics
    groups = "the lower and higher half of the doses" if dose else "arm"
    sampled = f" At most {MOST_POINTS} subjects are drawn." * (result.about["n"] > MOST_POINTS)
    texts = {
        "effects": "",
        "dose_response": dose
        and f"The total effect as a curve: the mean if everyone had that dose, with pointwise {wording.level(result)} "
        "intervals, over all but the most extreme doses. The grey bars show where the doses lie.",
        "risk_curves": "risk_curves" in tables and _risk_curves(result),
        "mediators": (result.mediators["q_value"] <= screening.DISCOVERY_RATE).any()
        and "Links are adjusted for the covariates; the outcome link also for treatment and what the mediators share.",
        "paths": "The causal model that is assumed. It has no arrow from anything unmeasured into two of the boxes.",
        "sensitivity": "Contours of the indirect effect if an unmeasured mediator–outcome confounder worked wholly "
        "against it. The direct effect would move by as much the other way, and the total not at all. A "
        "covariate that gives no bound has no mark.",
        "overlap": f"Held-out propensities, by {groups}. Where only one group has subjects, the effects are "
        "extrapolated." + " The effects use the dose itself, and not these halves." * dose,
        "balance": _balance(result),
        "codes": bool(encoded_blocks(result))
        and f"Subjects by {groups}, on the two dimensions of each code where those differ most. Separation in the "
        f"covariates is confounding to adjust for; in the mediators, also the treatment's effect on them. Far outliers "
        f"are drawn at the edge.{sampled}",
        "widths": len(tables.get("widths", ())) > 0
        and "The share of the principal components' variance that a code of each width leaves. A wider code, or a "
        "free decoder, is chosen only if it lowers the error enough.",
        "lambda_search": has_lambda_search(result)
        and "The search for the loss weights λ, by the validation error of the outcome. Rings mark the choice.",
    }
    return {name: text for name, text in texts.items() if isinstance(text, str)} | carrier_figures.captions(result)
