rule fit_studies:
    input:
        "results/qs.parquet",
    output:
        "results/fits.parquet",
    log:
        "results/logs/fit_studies.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/fit_studies.py '
        "--config {params.config:q} --qs {input:q} --output {output:q} >{log:q} 2>&1"


rule write_paper_data:
    output:
        evolution="results/paper/evolution.parquet",
        curves="results/paper/curves.parquet",
    log:
        "results/logs/write_paper_data.log",
    conda:
        ENVIRONMENT
    params:
        code=package_hash(),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_paper_data.py '
        "--evolution {output.evolution:q} --curves {output.curves:q} >{log:q} 2>&1"


rule check_claims:
    input:
        PAPER_TABLES,
    output:
        "results/claims.parquet",
    log:
        "results/logs/check_claims.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/check_claims.py '
        "--config {params.config:q} --tables {input:q} --output {output:q} >{log:q} 2>&1"


rule fits:
    input:
        rules.fit_studies.output,


rule claims:
    input:
        CLAIMS,
