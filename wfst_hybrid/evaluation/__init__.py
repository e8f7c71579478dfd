"""Word error rates as NIST's sclite counts them, with intervals and significance."""

from wfst_hybrid.evaluation.alignment import align_words
from wfst_hybrid.evaluation.counts import ErrorCounts, bootstrap_interval, count_errors, paired_test
from wfst_hybrid.evaluation.scoring import fold_timit

__all__ = ["ErrorCounts", "align_words", "bootstrap_interval", "count_errors", "fold_timit", "paired_test"]
