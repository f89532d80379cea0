"""Experiment 4: convergence on the ground state of three particles, n = 50, at rank 7."""

from studies.convergence import convergence_study, ground_states
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = ground_states(20 if study.quick else 50, 3)
    convergence_study(study, tensors, 7, ["hooi", "jacobi", "trust-regions"], ["hosvd", "identity"])


if __name__ == "__main__":
    main(run)
