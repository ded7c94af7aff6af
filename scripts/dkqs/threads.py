"""A sum of parts, spread over the threads that the job may use."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dkqs.meanfield import Array

PARTS = 4  # fixed, so that the order of summation does not depend on the threads


def sum_of_parts(part: Callable[[int], Array], worth_threads: bool = True) -> Array:
    # Snakemake sets this variable to the job's threads.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    threads = int(limit) if limit.isdigit() else os.cpu_count() or 1
    if threads < 2 or not worth_threads:
        return np.sum([part(index) for index in range(PARTS)], axis=0)
    with ThreadPoolExecutor(threads) as pool:
        return np.sum(list(pool.map(part, range(PARTS))), axis=0)
