"""What a fit means, as numbers: marginal effects, the decomposition and goodness of fit."""
