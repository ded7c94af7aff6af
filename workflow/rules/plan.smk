# Stored solves are no rule's output, so nothing that Snakemake does to outputs can reach them: a job's output
# is only a receipt.
# The plan is made while the jobs are worked out, when Snakemake knows what kind of run this is.


def receipt(folder):
    """Name a job's receipt. It stands beside the result, so a file server that shows the one shows the other."""
    return temp(touch(f"results/{folder}/{{job}}.done"))


def date_of_stamp():
    stamp = RESULTS.plan / f"{RUN}.current"
    return stamp.stat().st_mtime_ns if stamp.exists() else None


def print_run_summary(planned, earlier_date):
    """Print the summary after Snakemake's own. Tables from before the planned work are not this run's findings."""
    for notice in Ledger(RESULTS).take_notices():
        print(f"dkqs: {notice}", file=sys.stderr, flush=True)
    is_stale = planned.work and date_of_stamp() == earlier_date
    if date_of_stamp() and not is_stale and RESULTS.qs.exists():
        with exit_on_bad_input():
            print(run_summary(SETTINGS, RESULTS), file=sys.stderr, flush=True)
    failures = planned.failures
    if planned.jobs:
        with contextlib.suppress(ValueError, OSError):  # a job has reported that
            stored = solves.current_index(RESULTS, SETTINGS.points)
            places = {point: stored.get(point) for point in SETTINGS.points}
            failures = {
                point: place.failure
                for point, place in places.items()
                if place and place.failure
            }
    if failures:
        stop(describe_failures(failures), 1)


@functools.cache
def the_plan():
    asked = workflow.dag_settings
    # The graph of the rules should show the solves even when all are stored.
    is_all = asked.forceall or "--rulegraph" in sys.argv
    solves_forced = is_all or rules.solve_points.rule.name in asked.forcerun
    searches_forced = is_all or rules.locate_threshold.rule.name in asked.forcerun
    with exit_on_bad_input():
        minutes = limits_of(rules.share_work).minutes
        planned = make_plan(SETTINGS, RESULTS, solves_forced, searches_forced, minutes)
        if workflow.executor_plugin and not workflow.dryrun:
            if workflow.non_local_exec:
                require_cluster_support()
            if is_on_slurm():
                slurm.watch_queue(name_of_slurm_jobs)
            publish(RESULTS, RUN, DATA, planned)
            atexit.register(print_run_summary, planned, date_of_stamp())
    # Only planned jobs are asked for, and the receipt of a run that was killed says nothing of them.
    for one in (rules.share_work, rules.solve_points, rules.locate_threshold):
        workflow.dag.forcerules.add(one.rule)
    if workflow.executor_plugin:
        at_once = workflow.nodes if workflow.non_local_exec else workflow.cores
        for_display = {
            "expected_seconds": planned.expected_seconds(len(ALL_FIGURES)),
            "cores": at_once or 1,
            "is_forced": solves_forced or searches_forced,
        }
        for graph in SETTINGS.given_graphs:
            said = " ".join(graph.account.sentences)
            print(f"dkqs: {graph.name}: {said}", file=sys.stderr, flush=True)
        logger.info(f"dkqs: {planned}", extra=for_display)
    return planned


@functools.cache
def planned_jobs():
    """Return the planned jobs by name, without the shares."""
    return {job.name: job for job in the_plan().work}


@functools.cache
def planned_shares():
    return {share.name: share for own in the_plan().shares.values() for share in own}


@functools.cache
def job_of(name):
    if workflow.is_main_process:
        if job := planned_jobs().get(name) or planned_shares().get(name):
            return job
    return load_work(RESULTS, name)


def shares_of_job(name):
    """List a job's shares. On a cluster it starts only when they have ended, and need not know them."""
    if not workflow.is_main_process:
        return []
    return the_plan().shares.get(name, [])


def receipts_of(shares):
    return [f"results/plan/{share.name}.done" for share in shares]


def earlier_shares(wildcards):
    if not workflow.is_main_process:
        return []
    return receipts_of(job_of(wildcards.job).earlier)


def last_shares(wildcards):
    """List the receipt of the last share of each lane."""
    lanes = job_of(wildcards.job).most_jobs
    return receipts_of(shares_of_job(wildcards.job)[-lanes:])


def limits_of_job(job):
    if isinstance(job, Share):
        return limits_of(rules.share_work)
    if isinstance(job, Search):
        return limits_of(rules.locate_threshold)
    return limits_of(rules.solve_points)


def threads_of_job(wildcards):
    job = job_of(wildcards.job)
    return min(job.threads, limits_of_job(job).cores)


def memory_of_job(wildcards, attempt):
    return job_of(wildcards.job).megabytes(attempt)


def minutes_of_job(wildcards, threads, attempt):
    job = job_of(wildcards.job)
    minutes = job.minutes(threads, attempt)
    if shares := shares_of_job(job.name):  # they leave little to do
        minutes = shares[0].minutes(threads, attempt) * 2 ** (attempt - 1)
    return min(minutes, limits_of_job(job).minutes)


def new_solves(wildcards):
    receipts = []
    for name, job in planned_jobs().items():
        folder = "thresholds" if isinstance(job, Search) else "solves"
        receipts.append(f"results/{folder}/{name}.done")
    return receipts


def solves_to_gather(wildcards):
    """List the inputs of the tables. Another config's are out of date whatever their age, and whether or not .snakemake/ exists."""
    gathering = rules.aggregate.rule
    if planned_jobs() or not (RESULTS.plan / f"{RUN}.current").exists():
        workflow.dag.forcerules.add(gathering)
    elif Ledger(RESULTS).has_lost_figure_of_fit():
        workflow.dag.forcerules.add(rules.plot_study.rule)
    # Once they are stored, the solves leave this list, which is no reason to gather them again.
    has_changed = workflow.persistence.input_changed
    workflow.persistence.input_changed = lambda job, **more: (
        [] if job.rule is gathering else has_changed(job, **more)
    )
    return new_solves(wildcards)


def tables_of_job(wildcards):
    """List the shared tables that a job needs and that are missing; a table's name fixes its content."""
    paths = job_of(wildcards.job).shared_tables
    return [f"results/{path}" for path in paths if not (RESULTS.root / path).exists()]


def tables_of_config(wildcards):
    return [f"results/{path}" for path in shared_tables(SETTINGS.points)]
