"""Experiment 5: HOPM from the HOSVD and the eigenvector start, on random tensors of order 4."""

import stiefel_anti as sa
from studies import starts
from studies.convergence import AT_RANK_FOUR
from studies.figures import against_each_other, column
from studies.harness import Study, main


def run(study: Study) -> None:
    tensors = {seed: sa.gallery.random_tensor(10, 4, seed=seed) for seed in study.seeds(100, 2)}
    names = AT_RANK_FOUR[1]
    table = study.compare(tensors, 4, "hopm", start=names, tol=starts.TOL, max_iterations=5000)
    figure, ((quality, speed),) = study.figure(1, 2)
    errors = [column(table, "relative_error", start=name) for name in names]
    against_each_other(quality, {"hopm": errors}, names, "relative error")
    quality.set_title("the error at the end")
    against_each_other(speed, {"hopm": starts.paired(table, "hopm", names)}, names)
    speed.set_title("iterations, where both starts end alike")
    study.save(figure, table)
    study.report(starts.findings(table, tensors, ["hopm"], names))


if __name__ == "__main__":
    main(run)
