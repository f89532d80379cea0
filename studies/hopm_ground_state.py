"""Experiment 8: HOPM from its two starts on the ground state of four particles, n = 9."""

from studies.convergence import AT_RANK_FOUR, compared, first_steps, ground_states, points
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = ground_states(9, 4)
    table = compared(study, tensors, 4, *AT_RANK_FOUR)
    study.save(first_steps(study, table, 1), points(table))


if __name__ == "__main__":
    main(run)
