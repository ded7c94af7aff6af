rule write_gamma:
    output:
        "results/gamma/L{L}_{code}.parquet",
    log:
        "results/logs/gamma/L{L}_{code}.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_gamma.py '
        "--L {wildcards.L:q} --output {output:q} >{log:q} 2>&1"


rule solve_points:
    input:
        # A table's name fixes its content, so a newer one changes nothing.
        lambda wildcards: [
            ancient(path) for path in load_job(wildcards.job).gamma_paths
        ],
    output:
        "results/solves/{job}.parquet",
    log:
        "results/logs/solves/{job}.log",
    benchmark:
        "results/logs/solves/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: lambda wildcards: load_job(wildcards.job).threads
    resources:
        mem_mb=lambda wildcards, attempt: load_job(wildcards.job).megabytes(attempt),
        runtime=lambda wildcards, threads, attempt: load_job(wildcards.job).minutes(
            threads, attempt
        ),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/solve_points.py --job {wildcards.job:q} >{log:q} 2>&1'


rule aggregate:
    input:
        config=RUN,
        solves=SOLVES,
    output:
        report("results/qs.parquet", caption="../report/qs.rst", category="Tables"),
    log:
        "results/logs/aggregate.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/aggregate.py '
        "--config {input.config:q} --output {output:q} >{log:q} 2>&1"


rule gamma:
    input:
        lambda wildcards: [path for job in PLANNED for path in job.gamma_paths],


rule solves:
    input:
        SOLVES,


rule tables:
    input:
        rules.aggregate.output,
        SOLVES,
