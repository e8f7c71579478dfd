"""Word error rates as NIST's sclite counts them, with intervals and significance."""

from wfst_hybrid.evaluation.alignment import align_words
from wfst_hybrid.evaluation.counts import ErrorCounts, count_errors
from wfst_hybrid.evaluation.folding import fold_timit
from wfst_hybrid.evaluation.significance import bootstrap_interval, paired_test

__all__ = ["ErrorCounts", "align_words", "bootstrap_interval", "count_errors", "fold_timit", "paired_test"]
