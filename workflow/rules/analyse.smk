rule fit_studies:
    input:
        "results/qs.parquet",
        run=STAMP,
    output:
        report("results/fits.parquet", caption="../report/fits.rst", category="Tables"),
        "results/fit_details.parquet",
        LOST_PROFILES,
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


# A target lists all the outputs before it, since Snakemake makes a missing file only if a target asks for it.
rule fits:
    input:
        rules.tables.input,
        rules.fit_studies.output,


rule claims:
    input:
        PAPER_TABLES if CLAIMS else [],
        CLAIMS,
