"""Training each setting of an experiment from several seeds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.experiments.design import Experiment, Setting
from wfst_hybrid.experiments.measurements import Measurement, Results
from wfst_hybrid.experiments.statistics import Runs

MAX_SEEDS = 100


@dataclass(frozen=True)
class Repeats:
    """One setting's measurements."""

    by_seed: Mapping[int, Measurement]

    @cached_property
    def dev(self) -> Runs:
        return Runs([each.dev.counts for each in self.by_seed.values()])

    @cached_property
    def tests(self) -> dict[str, Runs]:
        runs = list(self.by_seed.values())
        return {name: Runs([each.tests[name].counts for each in runs]) for name in runs[0].tests}

    @property
    def units(self) -> float:
        """Diphones are counted on each run's own alignment, so the size of the inventory may vary a little."""
        return self.mean(lambda run: len(run.inventory.units))

    def mean(self, figure: Callable[[Measurement], float]) -> float:
        return fmean(map(figure, self.by_seed.values()))


@dataclass(frozen=True)
class RepeatedResults:
    measured: Mapping[str, Repeats]  # by the setting's name; it has the seeds that did not fail
    failed: Mapping[str, str]  # by the run's name, with the reason


def check_seeds(seeds: int) -> None:
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"seeds must be from 1 to {MAX_SEEDS}, not {seeds}")


def run_with_seeds(experiment: Experiment, seeds: int, run: Callable[[Experiment], Results]) -> RepeatedResults:
    """Measure each setting from its recipe's seed, and from the `seeds` − 1 that follow it."""
    check_seeds(seeds)

    def run_name(setting: Setting, repeat: int) -> str:
        return f"{setting.name}, seed {setting.recipe.seed + repeat}" if seeds > 1 else setting.name

    settings = experiment.settings
    runs = [replace(each, name=run_name(each, repeat), repeat=repeat) for repeat in range(seeds) for each in settings]
    results = run(replace(experiment, settings=runs))
    measured = {}
    for setting in settings:
        names = {setting.recipe.seed + repeat: run_name(setting, repeat) for repeat in range(seeds)}
        if by_seed := {seed: results.measured[name] for seed, name in names.items() if name in results.measured}:
            measured[setting.name] = Repeats(by_seed)
    return RepeatedResults(measured, results.failed)
