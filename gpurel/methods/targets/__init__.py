"""The quantities of interest: one Pf, a fragility curve, a quantile, or an optimum."""
