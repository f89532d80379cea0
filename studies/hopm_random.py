"""Experiment 6: HOPM from its two starts on one random tensor of order 4."""

import stiefel_anti as sa
from studies.convergence import AT_RANK_FOUR, compared, curves, points
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {"random": sa.gallery.random_tensor(10, 4, seed=study.seeds(1, 1)[0])}
    table = compared(study, tensors, 4, *AT_RANK_FOUR)
    study.save(curves(study, table, shown=100), points(table))


if __name__ == "__main__":
    main(run)
