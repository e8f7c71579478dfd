"""Each paper's comparison, rerun on a user's corpus."""

from collections.abc import Callable

from wfst_hybrid.experiments.papers import balanced, bourlard_morgan, global_discriminative, global_ml, mmi
from wfst_hybrid.experiments.papers.study import Study
from wfst_hybrid.experiments.report import Report

EXPERIMENTS: dict[str, Callable[[Study], Report]] = {
    "bourlard-morgan": bourlard_morgan.run,
    "balanced": balanced.run,
    "global-ml": global_ml.run,
    "global-discriminative": global_discriminative.run,
    "mmi": mmi.run,
}

__all__ = ["EXPERIMENTS", "Study"]
