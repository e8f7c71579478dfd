"""The one way from scores to words, times, confidences and tags. It knows no audio and no files.

An `Engine` (engine.py) is a graph with its options. It hands out an `UtteranceSearch` (utterance.py), which takes
scores and gives what it `Found`, and reading.py turns that into a `Result`. Keyword spotting (spotting.py) and forced
alignment (forced.py) search other graphs.

Nothing is imported here, so that the command line can read options.py without waiting for Numba.
"""
