"""The methods paragraph's sentences on the codes and the regressions."""

from collections.abc import Iterator
from typing import Any

from mediencoder.findings.findings import Findings
from mediencoder.report import wording
from mediencoder.wording.phrases import counted
from mediencoder.wording.text import joined, listed, percent

_METHODS = {
    "coupled": "a coupled autoencoder, which reconstructs covariates and mediators while aligning the mediator code "
    "with what treatment and the covariate code predict",
    "projection": "diversified projections",
    "autoencoder": "separate autoencoders",
    "vae": "separate variational autoencoders",
    "imavae": "an identifiable variational autoencoder",
}
_NETWORKS = [f"{block}{kind}" for kind in ("encoder", "decoder") for block in ("", "covariate_", "mediator_")]


def _name(part: Any) -> str:
    return str(part.get("class_path", "the authors' own") if isinstance(part, dict) else part)


def block_name(result: Findings, block: str) -> str:
    """A block of the diagnostics, to follow "the"."""
    return f"mediators of {block}" if block in (result.about.get("layers") or ()) else block


def encoded_blocks(result: Findings) -> list[str]:
    """The blocks that stage 1 turned into codes. The others stand for themselves, or their components do."""
    stage, table = result.config["representation"], result.diagnostics["variance_kept"]
    if stage["custom"]:
        return list(table.index)
    stored = result._encoding["encoders"][0] or {}
    later = [layer["encoders"][0] for layer in result._encoding.get("later_layers", [])]
    names = ["covariates", *(result.about.get("layers") or ["mediators"])]
    trained = dict(zip(names, [stored.get("covariates"), stored.get("mediators"), *later], strict=True))
    narrowed = table["code_width"] < table["encoder_inputs"]
    return [name for name in table.index if trained[name] is not None or narrowed[name]]


def _blocks(result: Findings, encoded: list[str]) -> Iterator[str]:
    steps, whole = [], []
    for block, row in result.diagnostics["variance_kept"].iterrows():
        stages = []
        if row["encoder_inputs"] < row["columns"]:
            components = counted(int(row["encoder_inputs"]), "principal component")
            stages.append(f"{components} ({percent(row['kept_by_inputs'])} of their variance)")
        if block in encoded:
            stages.append(f"a code of {counted(int(row['code_width']), 'dimension')}")
        if stages:
            steps.append(f"the {block_name(result, block)} were reduced to {' and then to '.join(stages)}")
        else:
            whole.append(f"the {block_name(result, block)}")
    steps += [f"{joined(whole)} were not compressed"] * bool(whole)
    yield f"After standardising, {'; '.join(steps)}."
    if exact := result.about["counts"].get("read_as", {}).get("exact"):
        yield f"Some covariates ({listed(list(exact), 10)}) were kept out of any compression."


def _architectures(result: Findings) -> Iterator[str]:
    stage, table = result.config["representation"], result.diagnostics.get("widths")
    if table is None or table.empty:
        return
    if any(stage[f"{block[:-1]}_width"] is None for block in table.index.unique()):
        yield (
            "Code widths were chosen by the reconstruction error with a cost for each "
            "dimension, without treatment or outcome."
        )
    if table["trained"].any():
        yield "The networks started from the principal components, and were first trained as denoising autoencoders."


def _loss_weights(result: Findings) -> Iterator[str]:
    search, trials = result.config.get("search", {}), result.trials
    chosen = sorted({tuple(weights) for weights in result.about["lambdas"] if weights})
    if not chosen:
        return
    values = f" ({', '.join(f'{weight:.3g}' for weight in chosen[0])})"
    # Only the first search is recorded, so its choice is given only where there was no other.
    values *= len(chosen) == 1 and result.about["splits"] == 1 and not result.about.get("layers")
    subject = f"The weights of the covariate, mediator and alignment losses{values}"
    if (count := trials.groupby(level="fold").size().max()) == 1:
        yield f"{subject} were fixed."
        return
    drawn = search.get("trials") or search.get("sampler")
    among = "subjects with the higher doses" if wording.has_dose(result) else "the treated"
    yield (
        f"{subject} were chosen from {count} {'Optuna trials' if drawn else 'candidates'} by the validation error of "
        f"the outcome among {among}."
    )


def _single_columns(result: Findings) -> Iterator[str]:
    found, table = result.about["single_columns"], result.diagnostics["variance_kept"]
    if wording.is_first_release(result):
        if any(found.values()):
            yield "Single columns that act alone were selected within folds and added to the codes."
    elif result.config["columns"]["enabled"] and (table["encoder_inputs"] < table["columns"]).any():
        admitted = joined([counted(len(names), role[:-1]) for role, names in found.items() if names])
        yield (
            "Compressed blocks were searched, on all subjects, for single columns that act alone, by the joint size of "
            "their links with treatment and outcome; "
            + (
                f"this added {admitted}, and the standard errors allow for the selection."
                if admitted
                else "none was found."
            )
        )


def codes(result: Findings) -> Iterator[str]:
    """Stage 1, and the columns that are set beside its codes."""
    config, stage, encoded = result.config, result.config["representation"], encoded_blocks(result)
    yield from _blocks(result, encoded)
    if encoded:
        method = _name(stage["custom"]) if stage["custom"] else _METHODS[stage["method"]]
        shared = config["folds"]["scheme"] == "leave_one_out"
        where = "once for all subjects" if shared else "separately for each fold"
        yield f"Codes were learned {where}{', and for each layer,' * bool(result.about.get('layers'))} by {method}."
        parts = {key: config[key] for key in _NETWORKS} | {"module": stage.get("module")}
        if own := [f"{_name(part)} as the {key.replace('_', ' ')}" for key, part in parts.items() if part]:
            yield f"It used {joined(own)}."
        if stage["input"] == "columns" and config["spectral"]["enabled"]:
            yield "Encoders read the columns themselves."
        yield from _architectures(result)
        yield from _loss_weights(result)
    yield from _single_columns(result)


def _learners(result: Findings, linear: bool) -> str:
    nuisance, folds = result.config["nuisance"], result.config["folds"]
    size = nuisance["ensemble"]
    layers = f"(hidden widths {', '.join(map(str, nuisance['hidden']))})"
    layers = f"({_name(nuisance['architecture'])})" if nuisance.get("architecture") else layers
    own = [nuisance[kind] for kind in ("regressor", "classifier")]
    names = [
        linear and "penalised linear and logistic models",
        size
        and not (all(own) and not nuisance["linear"])
        and f"{f'ensembles of {size} ' * (size > 1)}neural networks {layers}",
        nuisance.get("trees") and wording.has_ridges(result) and "boosted trees",
        *(part and _name(part) for part in own),
    ]
    scheme = "the published rotation of " * (folds["scheme"] == "rotation")
    return f"{joined([name for name in names if name])}, cross-fitted over {scheme}{folds['count']} folds"


def _ridges(result: Findings) -> str:
    nuisance, table = result.config["nuisance"], result.diagnostics["variance_kept"]
    encoded = table.loc[encoded_blocks(result)]
    scores = nuisance["scores"] and (encoded["encoder_inputs"] < encoded["columns"]).any()
    terms = ["smooth curves"] * nuisance["curves"] + ["products", "kernel components"] * nuisance["products"]
    features = "these features" + " and the principal components" * bool(scores)
    binary = result.about["outcome_kind"] == "binary"
    index = ", and the outcome's own linear index with its square" * (nuisance["products"] and binary)
    index *= "estimator" not in result.config  # only version 0.2 had it
    features += f" (with {joined(terms)} of the leading ones{index})" * bool(terms)
    return (
        f"ridge regressions on {features}, allowing interactions with treatment, under a penalty "
        "for each group of terms chosen by marginal likelihood"
    )


def regressions(result: Findings) -> Iterator[str]:
    """Stage 2, and the scores that are made of it."""
    nuisance, calibrated = result.config["nuisance"], result.config["calibration"]["enabled"]
    learners = nuisance["ensemble"] or nuisance["regressor"] or nuisance["classifier"]
    clipped, first = f"clipped at {nuisance['clip']:g}", wording.is_first_release(result)
    means = "Effects are means of efficient influence function scores"
    if first or (learners and not wording.has_ridges(result)):
        fitted = _learners(result, first and nuisance["linear"])
        yield f"Propensities, {clipped}, and outcome regressions were fitted by {fitted}."
        yield "Weights and regressions were then calibrated on all subjects. " * calibrated + f"{means}."
        return
    as_features = "estimator" in result.config
    start = f"{_learners(result, False)}, and then corrected by " if learners and not as_features else ""
    yield f"The outcome was predicted with and without the mediators by {start}{_ridges(result)}."
    if as_features and (learners or nuisance["trees"]):
        yield (
            "The regressions also read held-out predictions of treatment, mediators and outcome, which were made from "
            f"screened inputs by {_learners(result, False)}."
        )
    left_out = "leave-one-cluster-out" if result.about["n_clusters"] else "leave-one-out"
    if calibrated:
        if as_features and result.diagnostics["reliability"]["reliability"].notna().any():
            corrected = result.config["measurement_error"] == "correct"
            how = "corrected by regression calibration" if corrected else "not corrected"
            yield f"The regressions were {how} for measurement error in the principal components."
        yield (
            "Effects are means of debiased (influence function) scores, whose weights were solved to balance the same "
            "terms instead of inverting propensities, and may be negative. The ridge regressions were fitted on all "
            f"subjects, and the standard errors use their {left_out} residuals."
        )
    else:
        learned = (nuisance["ensemble"] or nuisance["classifier"]) and not as_features
        source = "the cross-fitted learners" if learned else f"logistic regression on a {left_out} ridge index"
        yield f"{means}, with propensities from {source}, {clipped}."
