"""Experiment 4: convergence on the ground state of three particles, n = 50, at rank 7."""

from studies.convergence import AT_ANY_RANK, compared, curves, ground_states, points
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = ground_states(10 if study.quick else 50, 3)
    table = compared(study, tensors, 7, *AT_ANY_RANK)
    study.save(curves(study, table, shown=20, quantities=["error"]), points(table))


if __name__ == "__main__":
    main(run)
