"""Experiment 3: convergence on the function tensor, n = 20, at rank 7."""

import stiefel_anti as sa
from studies.convergence import AT_ANY_RANK, compared, curves, points
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {"function": sa.gallery.function_tensor(20, 3)}
    table = compared(study, tensors, 7, *AT_ANY_RANK)
    study.save(curves(study, table, shown=20), points(table))


if __name__ == "__main__":
    main(run)
