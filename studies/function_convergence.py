"""Experiment 3: convergence on the function tensor, n = 20, at rank 7."""

import stiefel_anti as sa
from studies.convergence import convergence_study
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {"function": sa.gallery.function_tensor(20, 3)}
    convergence_study(study, tensors, 7, ["hooi", "jacobi", "trust-regions"], ["hosvd", "identity"])


if __name__ == "__main__":
    main(run)
