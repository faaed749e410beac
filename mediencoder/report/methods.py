"""The methods paragraph, worded from the settings that were really used."""

from mediencoder.report import wording
from mediencoder.results.findings import Findings

CITATION = (
    "Bo S, Mukherjee D, Ghassami A (2026). MediEncoder: Nonlinear Representation Learning for High-Dimensional "
    "Causal Mediation Analysis. arXiv:2606.30648."
)
_ENCODERS = {
    "coupled": "a coupled autoencoder",
    "projection": "diversified projections",
    "autoencoder": "separate autoencoders",
    "vae": "separate variational autoencoders",
    "imavae": "an identifiable variational autoencoder",
}


def _representation(result: Findings) -> list[str]:
    config, sentences = result.config["representation"], []
    if config["input"] == "scores":
        sentences += [
            f"The {row.columns:,} {row.Index} were reduced to {row.encoder_inputs} principal components."
            for row in result.diagnostics["variance_kept"].itertuples()
            if row.encoder_inputs < row.columns
        ]
    if config["custom"]:
        sentences.append(f"Codes were learned by {config['custom']['class_path']}.")
    elif any(result._encoding["encoders"]) or config["method"] == "projection":
        searched = len(result.diagnostics["lambda_search"]) > len(result.codes)
        choice = ", with loss weights chosen by the validation error of the outcome among the treated" * searched
        sentences.append(f"Codes were learned by {_ENCODERS[config['method']]}{choice}.")
    if any(result.about["single_columns"].values()):
        sentences.append("Single columns that act alone were selected within folds and added to the codes.")
    return sentences


def _estimation(result: Findings) -> list[str | bool]:
    config, about = result.config, result.about
    nuisance, splits = config["nuisance"], about["splits"]
    learners = [
        nuisance["linear"] and "penalised linear and logistic models",
        nuisance["ensemble"] and "neural networks",
        *(nuisance[kind] and nuisance[kind]["class_path"] for kind in ("regressor", "classifier")),
    ]
    return [
        f"Propensities, clipped at {nuisance['clip']:g}, and outcome regressions were fitted by "
        f"{' and '.join(filter(None, learners))}, cross-fitted over {config['folds']['count']} folds.",
        config["calibration"]["enabled"] and "Weights and regressions were then calibrated on all subjects.",
        about["weighted"] and "Sampling weights were used throughout.",
        about["n_outcomes_weighted_for"] and "Missing outcomes were weighted for by a cross-fitted model of response.",
        "Effects are means of efficient influence function scores"
        + (
            f", averaged over {splits} random splits whose spread is part of the standard errors."
            if splits > 1
            else "."
        ),
        f"Intervals are {wording.level(result)} Wald intervals"
        + (", cluster-robust and on Student's t" if about["n_clusters"] else "")
        + "; the proportion mediated has Fieller's interval.",
        result.bootstrap is not None and "The bootstrap refitted the analysis on each resample.",
    ]


def methods_paragraph(result: Findings) -> str:
    """What was done, for a paper's methods section."""
    about, config = result.about, result.config
    sentences = [
        f"We estimated the natural indirect and direct effects of {about['treatment']} on {about['outcome']} in "
        f"{about['n']:,} subjects by the MediEncoder method (Bo, Mukherjee and Ghassami, 2026), using the independent "
        f"implementation mediencoder {about['versions'].get('mediencoder', '')} ({config['recipe']} recipe, "
        f"seed {config['seed']}).",
        *_representation(result),
        *_estimation(result),
    ]
    return " ".join(sentence for sentence in sentences if isinstance(sentence, str))
