# Stored solves are no rule's output, so nothing that Snakemake does to outputs can reach them.
# The plan is made while the jobs are worked out, when Snakemake knows what kind of run this is.


def require_cluster_support():
    settings = workflow.executor_settings
    if getattr(settings, "array_jobs", None):
        raise ValueError(
            "--slurm-array-jobs gives every job the first one's memory and time, "
            "and solves differ in both; leave it out"
        )
    # Snakemake's cluster plugins put these paths into shell commands without quoting them safely.
    for path in (".", workflow.workdir_init, WORKFLOW, sys.executable):
        if odd := re.search(r"[^\w/.,+@=:-]", path := os.path.abspath(path)):
            raise ValueError(
                f"a cluster cannot use the path {path!r}, because of its {odd[0]!r}; "
                "rename the folder"
            )
    # The profile's question to PBS is no use if the user submits to another scheduler.
    asks_pbs = "cluster-generic/status.sh" in str(getattr(settings, "status_cmd", ""))
    if asks_pbs and "qsub" not in settings.submit_cmd:
        settings.status_cmd = None


def say_last_word(planned):
    """After Snakemake's own."""
    if (RESULTS.plan / f"{RUN}.current").exists() and RESULTS.qs.exists():
        with exit_on_bad_input():
            print(last_word(SETTINGS, RESULTS), file=sys.stderr, flush=True)
    failures = planned.failures
    if planned.jobs:
        with contextlib.suppress(ValueError, OSError):  # a job has reported that
            stored = store.current_index(RESULTS, SETTINGS.points)
            places = {point: stored.get(point) for point in SETTINGS.points}
            failures = {
                point: place.failure
                for point, place in places.items()
                if place and place.failure
            }
    if failures:
        stop(describe_failures(failures), 1)


@functools.cache
def planned_jobs():
    """By name."""
    asked = workflow.dag_settings
    # The graph of the rules should show the solves even when all are stored.
    is_all = asked.forceall or "--rulegraph" in sys.argv
    forced = [
        is_all or one.rule.name in asked.forcerun
        for one in (rules.solve_points, rules.locate_threshold)
    ]
    with exit_on_bad_input():
        planned = make_plan(SETTINGS, RESULTS, *forced)
        if workflow.executor_plugin and not workflow.dryrun:
            if workflow.non_local_exec:
                require_cluster_support()
            publish(RESULTS, RUN, DATA, planned.work)
            atexit.register(say_last_word, planned)
    if workflow.executor_plugin:
        at_once = workflow.nodes if workflow.non_local_exec else workflow.cores
        for_display = {
            "expected_seconds": planned.expected_seconds(len(ALL_FIGURES)),
            "cores": at_once or 1,
        }
        logger.info(f"dkqs: {planned}", extra=for_display)
    return {job.name: job for job in planned.work}


@functools.cache
def job_of(name):
    if workflow.is_main_process and name in planned_jobs():
        return planned_jobs()[name]
    return (Search if name.startswith("search_") else Job).load(RESULTS, name)


def memory_of_job(wildcards, attempt):
    return job_of(wildcards.job).megabytes(attempt)


def minutes_of_job(wildcards, threads, attempt):
    return job_of(wildcards.job).minutes(threads, attempt)


def new_solves(wildcards):
    return [
        f"results/{'thresholds' if isinstance(job, Search) else 'solves'}/{name}.parquet"
        for name, job in planned_jobs().items()
    ]


def solves_to_gather(wildcards):
    """Another config's tables are out of date whatever their age, and whether or not .snakemake/ exists."""
    gathering = rules.aggregate.rule
    if planned_jobs() or not (RESULTS.plan / f"{RUN}.current").exists():
        workflow.dag.forcerules.add(gathering)
    # Once they are stored, the solves leave this list, which is no reason to gather them again.
    has_changed = workflow.persistence.input_changed
    workflow.persistence.input_changed = lambda job, **more: (
        [] if job.rule is gathering else has_changed(job, **more)
    )
    return new_solves(wildcards)


def tables_of_job(wildcards):
    """A table's name fixes its content, so only one that is missing is asked for."""
    paths = job_of(wildcards.job).shared_tables
    return [f"results/{path}" for path in paths if not (RESULTS.root / path).exists()]


def tables_of_config(wildcards):
    return [f"results/{path}" for path in shared_tables(SETTINGS.points)]
