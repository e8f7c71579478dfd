"""Experiments: systems that are trained, tuned and tested through cached stages, and their reports."""
