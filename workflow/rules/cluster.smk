# What a cluster can take.


def prepare_cluster():
    """Refuse what would go wrong on a cluster, and settle how it is asked about its jobs."""
    settings = workflow.executor_settings
    if getattr(settings, "array_jobs", None):
        raise ValueError(
            "--slurm-array-jobs gives every job the first one's memory and time, "
            "and solves differ in both; leave it out"
        )
    # Snakemake's cluster plugins put these paths into shell commands without quoting them safely.
    for path in (".", workflow.workdir_init, WORKFLOW, sys.executable):
        path = os.path.abspath(path)
        odd = re.search(r"[^\w/.,+@=:-]", path)
        if odd:
            raise ValueError(
                f"a cluster cannot use the path {path!r}, because of its {odd[0]!r}; "
                "rename the folder"
            )
    # The profile's question to PBS is no use if the user submits to another scheduler.
    asks_pbs = "cluster-generic/status.sh" in str(getattr(settings, "status_cmd", ""))
    if asks_pbs and "qsub" not in settings.submit_cmd:
        settings.status_cmd = None
    if is_on_slurm():
        prepare_slurm(settings)


def is_elsewhere(own_rule):
    """Whether a rule's jobs go to another Slurm cluster."""
    keys = ("cluster", "clusters", "slurm_cluster")
    return any(key in own_rule.resources for key in keys)


def prepare_slurm(settings):
    if settings.status_command == "sacct" and not slurm.has_accounting():
        logger.info("dkqs: sacct does not answer, so squeue is asked about the jobs")
        settings.status_command = "squeue"
    goes_elsewhere = any(is_elsewhere(rule_for(folder)) for folder in RULE_OF)
    is_local = (
        settings.status_command == "squeue" and "SLURM_CLUSTERS" not in os.environ
    )
    if goes_elsewhere and is_local:
        raise ValueError(
            "without sacct, squeue would never find the jobs on another cluster; "
            "name that cluster in the variable SLURM_CLUSTERS too"
        )
    # By this prefix, which may have 50 letters, the run knows its own jobs in the queue.
    prefix = f"{(settings.jobname_prefix or 'dkqs')[:41]}-{uuid.uuid4().hex[:8]}"
    settings.jobname_prefix = prefix
    slurm.watch_queue(prefix)


def is_on_slurm():
    plugin = workflow.executor_plugin
    return workflow.is_main_process and plugin is not None and plugin.name == "slurm"


def partitions_of(own_rule):
    """List the partitions that a rule's attempts may go to, or none for the default one."""
    if "slurm_partition" not in own_rule.resources:
        return set()
    given = dict(
        wildcards=Wildcards(),
        input=InputFiles(),
        threads=1,
        rulename=own_rule.name,
        async_run=workflow.async_run,
    )
    resource = own_rule.resources["slurm_partition"]
    return {
        str(resource.evaluate(attempt=attempt, **given).value) for attempt in (1, 2, 3)
    }


@functools.cache
def limits_of(own_rule):
    """Return the limits of a rule's partition. None are known if it depends on the job, or is another cluster's."""
    if not is_on_slurm() or is_elsewhere(own_rule):
        return slurm.Limits()
    if workflow.executor_settings.partition_config:
        return slurm.Limits()
    try:
        return slurm.limits(",".join(partitions_of(own_rule)))
    except (TypeError, WorkflowError):
        return slurm.Limits()
