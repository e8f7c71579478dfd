"""Running a sweep: every inventory, the choice among them, and then the streams of the best."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from wfst_hybrid.acoustic.hybrid.model import MERGE_RULES
from wfst_hybrid.experiments.design import Experiment, Setting, Variation
from wfst_hybrid.experiments.measurements import SIGNIFICANCE, Results
from wfst_hybrid.experiments.seeds import RepeatedResults, Repeats, run_with_seeds
from wfst_hybrid.experiments.sweep import Sweep
from wfst_hybrid.training import Recipe

Measured = Mapping[str, Repeats]


def best(measured: Measured) -> str:
    """The setting with the fewest errors on the dev set; of equals, the smallest."""
    return min(measured, key=lambda name: (measured[name].dev.wer, measured[name].units))


def recommended(measured: Measured) -> str:
    """The smallest inventory that is not significantly worse than the best, on the dev set."""
    leader = measured[best(measured)].dev
    close = [name for name, each in measured.items() if each.dev.p_value(leader) >= SIGNIFICANCE]
    return min(close, key=lambda name: (measured[name].units, measured[name].dev.wer))


def recommended_model(measured: Measured) -> Path:
    """From the seed with the fewest errors on the dev set."""
    return min(measured[recommended(measured)].by_seed.values(), key=lambda run: run.dev.wer).model_path


def stream_settings(recipe: Recipe) -> list[Setting]:
    """Each stream alone, and all of them under each merge rule. The first rule is the one that models have."""
    alone = [Setting(f"{name} alone", recipe, Variation(streams=(name,))) for name in recipe.streams]
    own, *others = MERGE_RULES
    merged = [Setting(f"merged: {rule}", recipe, Variation(merge=rule)) for rule in others]
    return [Setting(f"merged: {own}", recipe), *merged, *alone]


def run_sweep(
    sweep: Sweep, experiment: Experiment, run: Callable[[Experiment], Results]
) -> tuple[RepeatedResults, RepeatedResults]:
    """The results of the inventories, and those of the best one's streams."""
    results = run_with_seeds(experiment, sweep.seeds, run)
    if not (sweep.compare_streams and len(sweep.streams) > 1 and results.measured):
        return results, RepeatedResults({}, {})
    leader = next(each for each in experiment.settings if each.name == best(results.measured))
    return results, run_with_seeds(replace(experiment, settings=stream_settings(leader.recipe)), sweep.seeds, run)
