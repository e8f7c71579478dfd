"""Experiments: named settings that are trained, tuned and tested through cached stages, and their reports."""

from wfst_hybrid.experiments.design import Condition, Experiment, SearchPlan, Setting, Transform, Variation
from wfst_hybrid.experiments.measurements import Decoded, Measurement, Results
from wfst_hybrid.experiments.plots import Plot, Series
from wfst_hybrid.experiments.report import Column, Report, Table, error_cells, error_columns, write_report
from wfst_hybrid.experiments.runner import run_experiment

Search = SearchPlan  # the name that older programs use

__all__ = [
    "Column",
    "Condition",
    "Decoded",
    "Experiment",
    "Measurement",
    "Plot",
    "Report",
    "Results",
    "Search",
    "SearchPlan",
    "Series",
    "Setting",
    "Table",
    "Transform",
    "Variation",
    "error_cells",
    "error_columns",
    "run_experiment",
    "write_report",
]
