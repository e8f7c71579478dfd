"""The one way from scores to words, times, confidences and tags. It knows no audio.

A `Decoder` (decoder.py) gets a graph (graphs.py), and holds it in an `Engine` (engine.py), which searches one utterance
and gives what it `Found`. readout.py turns that into a `Result`, and stream.py cuts a recording into utterances.
Keyword spotting (spotting.py) and forced alignment (forced.py) search other graphs.
"""
