"""What the networks are trained to minimise, and the examples that they are shown. This imports torch."""
