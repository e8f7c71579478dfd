"""NVIDIA's Parakeet models, with a CTC head or as transducers, in 8-bit arithmetic and without torch."""
