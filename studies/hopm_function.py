"""Experiment 7: HOPM from its two starts on the function tensor of order 4."""

import stiefel_anti as sa
from studies.convergence import AT_RANK_FOUR, compared, first_steps, points
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {"function": sa.gallery.function_tensor(10, 4)}
    table = compared(study, tensors, 4, *AT_RANK_FOUR)
    study.save(first_steps(study, table, 5), points(table))


if __name__ == "__main__":
    main(run)
