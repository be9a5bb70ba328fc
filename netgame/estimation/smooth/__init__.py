"""The smooth estimators: the paper's GMM, `iv` and the logit approximation."""
