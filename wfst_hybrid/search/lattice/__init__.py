"""Word lattices: n-best lists, posteriors, oracle error rates, minimum Bayes risk, and their files."""
