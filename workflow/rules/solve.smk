rule write_gamma:
    output:
        "results/gamma/L{L}_{code}.parquet",
    log:
        "results/logs/gamma/L{L}_{code}.log",
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_gamma.py '
        "--L {wildcards.L} --output {output:q} >{log:q} 2>&1"


rule solve_points:
    input:
        lambda wildcards: JOBS[wildcards.job].gamma_paths,
    output:
        "results/solves/{job}.parquet",
    log:
        "results/logs/solves/{job}.log",
    benchmark:
        "results/logs/solves/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    params:
        points=lambda wildcards: JOBS[wildcards.job].spec,
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/solve_points.py '
        "--points {params.points:q} --gamma {input:q} --output {output:q} >{log:q} 2>&1"


rule aggregate:
    input:
        SOLVES,
    output:
        "results/qs.parquet",
    log:
        "results/logs/aggregate.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/aggregate.py '
        "--config {params.config:q} --output {output:q} >{log:q} 2>&1"


rule gamma:
    input:
        [path for job in JOBS.values() for path in job.gamma_paths],


rule solves:
    input:
        SOLVES,


rule tables:
    input:
        rules.aggregate.output,
