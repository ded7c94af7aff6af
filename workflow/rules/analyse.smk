rule fit_studies:
    input:
        config=RUN,
        qs="results/qs.parquet",
    output:
        fits=report(
            "results/fits.parquet", caption="../report/fits.rst", category="Tables"
        ),
        details="results/fit_details.parquet",
    log:
        "results/logs/fit_studies.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/fit_studies.py --config {input.config:q} --qs {input.qs:q} '
        "--fits {output.fits:q} --details {output.details:q} >{log:q} 2>&1"


rule write_paper_data:
    input:
        RUN,
    output:
        evolution="results/paper/evolution.parquet",
        curves="results/paper/curves.parquet",
    log:
        "results/logs/write_paper_data.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_paper_data.py '
        "--evolution {output.evolution:q} --curves {output.curves:q} >{log:q} 2>&1"


rule check_claims:
    input:
        config=RUN,
        tables=PAPER_TABLES,
    output:
        "results/claims.parquet",
    log:
        "results/logs/check_claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/check_claims.py '
        "--config {input.config:q} --tables {input.tables:q} --output {output:q} >{log:q} 2>&1"


rule fits:
    input:
        rules.fit_studies.output,
        SOLVES,


rule claims:
    input:
        CLAIMS,
        SOLVES,
