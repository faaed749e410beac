"""Every simulation design, by name. A new design is a class in `mediencoder.simulation` and a line here."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal


@dataclass(frozen=True)
class Entry:
    """What a config must know of a design before anything is drawn."""

    maker: str
    """`module:name` under `mediencoder.simulation`. Only its name is here, so that reading a config stays quick."""
    shape: tuple[int, int, int] = (800, 4, 100)
    """The default n, p and q."""
    constants: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments of the maker."""
    form: Literal["law", "paths", "real", "whole"] = "law"
    """The maker gives a `Mechanism`, a `Scenario`, a data set drawn on the real data that `config` names, or a whole
    study, which draws its own columns and outcome."""
    sizes: tuple[int, ...] = ()
    """For a whole study: the values of n from which it draws one."""
    outcome: str = "continuous"
    """The default kind."""
    fixed_outcome: bool = False
    """Whether that is its only kind."""
    acting: int = 1
    """The fewest mediator columns that it can have."""
    all_confound: bool = False
    """Whether every covariate is a confounder, and so takes a dimension of the population."""
    dose: bool = False
    follow_up: bool = False
    recruitment: str | None = None
    """With follow-up: `delayed_entry`, or the `subsample` that is assayed. n then counts the whole population."""
    censored: float = 0.35
    """With follow-up: the chance of being lost before the horizon."""
    event_rate: float | None = None
    """Its own default, where the usual one doesn't suit it."""


def _columns(n: int, q: int, count: int, step: float, slope: float, exposed: float = 0.5) -> Entry:
    constants = {"count": count, "step": step, "slope": slope, "exposed": exposed}
    return Entry("columns:EqualColumns", (n, 6, q), constants, acting=count, all_confound=True)


def _scenario(name: str, shape: tuple[int, int, int], acting: int, **traits: bool) -> Entry:
    traits = {"all_confound": True} | traits
    outcome = {"outcome": "binary", "fixed_outcome": True} if traits.get("follow_up") else {}
    return Entry(f"scenarios:{name}", shape, form="paths", acting=acting, **traits, **outcome)  # type: ignore[arg-type]


def _recruited(design: str, n: int, **rates: Any) -> Entry:
    return replace(_scenario("ActingColumns", (n, 6, 200), 5, follow_up=True), recruitment=design, **rates)


_PUBLISHED = Entry("published:Published", (800, 800, 200))
_COHORT = "linear:ThreeConfounders"
_HIDDEN = "factors:HiddenFactors"

CATALOGUE = {
    **dict.fromkeys(("linear", "cubic", "smooth", "null", "wavelet"), _PUBLISHED),
    "sparse": Entry("linear:SingleColumns", (800, 8, 1000), acting=5, all_confound=True),
    "diffuse": Entry("linear:SingleColumns", (800, 8, 1000), acting=50, all_confound=True),
    "sparse_confounding": Entry(_COHORT, (800, 1000, 200)),
    "random": Entry("random_studies.study:RandomStudy", form="whole", sizes=(300, 600, 1500, 4000, 10_000)),
    "planted": Entry("planted:plant", form="real"),
    "ratio": Entry(_COHORT, outcome="binary"),
    **dict.fromkeys(("arms", "clusters", "weights", "dropout", "subgroups"), Entry(_COHORT)),
    "case_control": Entry(_COHORT, outcome="binary", fixed_outcome=True),
    "exact": Entry(_COHORT, (800, 200, 100)),
    "factors_seen": Entry(_HIDDEN, (1000, 3, 3), {"through": "themselves"}, acting=3),
    "network": Entry(_HIDDEN, (1000, 600, 400), {"through": "network"}),
    "counts": Entry(_HIDDEN, (600, 600, 400), {"through": "counts"}),
    "small_arm": Entry(_HIDDEN, (650, 170, 3200), {"through": "network", "exposed": 0.08}),
    "loud_factors": Entry("factors:LoudFactors", (600, 4, 400), all_confound=True),
    "small_arm_plain": _columns(500, 4, count=3, step=0.5, slope=0.5, exposed=0.08),
    "weak": _columns(400, 2000, count=10, step=0.25, slope=0.2),
    "moderate": _columns(300, 1000, count=5, step=0.35, slope=0.3),
    "faint": _columns(500, 10_000, count=20, step=0.2, slope=0.15),
    "protein_panel": Entry("panels:ProteinPanel", (8000, 6, 92), all_confound=True),
    "noisy_items": Entry("panels:NoisyItems", (3000, 80, 20), acting=3),
    "expression": Entry("panels:Expression", (700, 6, 3000), all_confound=True),
    "carriers": Entry("interactions:Carriers", (1500, 6, 200), acting=3, all_confound=True),
    "opposite_arms": Entry("interactions:OppositeArms", (1000, 6, 500), acting=3, all_confound=True),
    "heaped_dose": Entry(
        "interactions:HeapedDose", (600, 6, 1500), form="paths", acting=4, all_confound=True, dose=True
    ),
    "large_steps": _scenario("Hima", (400, 2, 1000), 7, all_confound=False),
    "qmdiab": Entry("real_exposure:simulate_outcome", form="real", fixed_outcome=True),
    "dose": _scenario("BentDose", (1000, 600, 400), 1, dose=True, all_confound=False),
    "dose_columns": _scenario("ActingColumns", (600, 6, 1000), 5, dose=True),
    "hima2": _scenario("Hima", (400, 2, 1000), 7, dose=True, all_confound=False),
    "survival": _scenario("ActingColumns", (1000, 6, 500), 5, follow_up=True),
    "dose_survival": _scenario("ActingColumns", (1000, 6, 500), 5, dose=True, follow_up=True),
    "delayed_entry": _recruited("delayed_entry", 1500),
    "case_cohort": _recruited("case_cohort", 5000, event_rate=0.07),
    "nested_case_control": _recruited("nested_case_control", 5000, event_rate=0.07, censored=0.15),
    "layers": _scenario("Layers", (600, 6, 600), 12),
    "dose_layers": _scenario("Layers", (600, 6, 600), 12, dose=True),
    "matched": _scenario("Twins", (600, 6, 300), 5),
    "dose_matched": _scenario("Twins", (600, 6, 300), 5, dose=True),
}
