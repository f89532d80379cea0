"""The names of the solvers, which need none of them to be imported."""

AUTO = "auto"
# From the name for `solver=`, `compare` and the command to that of the class in `solvers`.
CLASSES = {
    "newton": "Newton",
    "hosvd": "HOSVD",
    "jacobi": "Jacobi",
    "hooi": "HOOI",
    "hopm": "HOPM",
    "zhang-kollar": "ZhangKollar",
    "trust-regions": "TrustRegions",
    "conjugate-gradient": "ConjugateGradient",
    "steepest-descent": "SteepestDescent",
    "truncated-iteration": "TruncatedIteration",
}
NAMES = (AUTO, *CLASSES)
