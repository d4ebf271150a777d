"""The variables of a fit, and of the choice of its model."""

FIT = {
    "factors": ("time factor", "estimated factors, with mean square one"),
    "loadings": ("series factor", "loadings, in standardised units"),
    "loads_on": ("series factor", "whether the model lets the series load on the factor"),
    "residuals": ("time series", "residuals, in standardised units"),
    "center": ("series", "value subtracted from the series"),
    "scale": ("series", "value that the centred series was divided by"),
    "variance_share": ("series level", "share of the series' sum of squares"),
    "rss": ("", "residual sum of squares, in standardised units"),
    "n_iter": ("", "steps of sequential least squares"),
    "converged": ("", "whether the iteration converged"),
}
# What a fit holds only when there is something to tell, or not in the first release.
OPTIONAL = {
    "n_starts": ("", "starts that were tried"),
    "n_minima": ("", "distinct minima of the RSS that they found"),
    "n_best_starts": ("", "starts that reached the lowest minimum"),
    "rival_rss": ("", "RSS of the next lowest minimum"),
    "hidden_factors": ("time factor", "least-squares value where factors is NaN, else zero"),
}
_SELECTION = {
    "n_global": ("", "number of global factors"),
    "n_local": ("group", "number of local factors"),
    "disagreement": ("n_factors", "how far the groups are from sharing this many factors"),
    "global_ratio": ("n_factors", "next disagreement over this one; highest at n_global"),
    "information": ("group n_factors", "Bai and Ng's criterion; lowest at its choice"),
    "eigenvalue_ratio": ("group n_factors", "Ahn and Horenstein's ratio; highest at its choice"),
    "loads_on": ("group factor", "whether the chosen model lets the group load on the factor"),
    "agreement": ("group factor", "share of the others' version of a wide factor in the group's"),
    "membership": ("group factor", "evidence that the group holds a wide factor; enough at one"),
    "gap": ("group n_factors", "evidence for this many factors of the group's own; enough at one"),
    "global_clarity": ("", "multiple by which the evidence must change to alter n_global"),
    "shared_clarity": ("", "multiple by which the evidence must change to alter the shared nodes"),
    "local_clarity": ("group", "multiple by which the evidence must change to alter n_local"),
    "persistence": ("", "first autocorrelation of the noise, which was filtered out"),
}
KINDS = {"selection": _SELECTION}
