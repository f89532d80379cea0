"""Experiment 2: convergence on one random 10 x 10 x 10 tensor at rank 6."""

import stiefel_anti as sa
from studies.convergence import convergence_study
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {"random": sa.gallery.random_tensor(10, 3, seed=study.seeds(1, 1)[0])}
    convergence_study(study, tensors, 6, ["hooi", "jacobi", "trust-regions"], ["hosvd", "identity"])


if __name__ == "__main__":
    main(run)
