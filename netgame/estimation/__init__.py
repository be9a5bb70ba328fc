"""The two-step estimator: first step, moments, solver, variance and diagnoses."""
