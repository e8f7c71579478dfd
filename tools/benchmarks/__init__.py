"""Accuracy, speed and memory, each figure beside its target. `harness` is what they share."""
