rule fit_studies:
    input:
        "results/qs.parquet",
        run=STAMP,
    output:
        report("results/fits.parquet", caption="../report/fits.rst", category="Tables"),
        "results/fit_details.parquet",
    log:
        "results/logs/fit_studies.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: STUDY_WORKERS
    shell:
        script("fit_studies")


rule write_paper_data:
    input:
        run=STAMP,
    output:
        "results/paper/evolution.parquet",
        "results/paper/curves.parquet",
    log:
        "results/logs/write_paper_data.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        script("write_paper_data")


rule check_claims:
    input:
        PAPER_TABLES,
        run=STAMP,
    output:
        "results/claims.parquet",
    log:
        "results/logs/check_claims.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        script("check_claims")


rule fits:
    input:
        rules.fit_studies.output,


rule claims:
    input:
        CLAIMS,
