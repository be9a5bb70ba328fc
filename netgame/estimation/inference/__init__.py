"""How far a fit can be believed: variance, bias, checks and diagnoses."""
