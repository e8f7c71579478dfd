"""Search over arrays: token passing, forced alignment, forward-backward and lattices."""
