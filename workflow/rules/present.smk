rule plot_paper:
    input:
        PAPER_TABLES,
    output:
        figure_files(FIGURES),
    log:
        "results/logs/plot_paper.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
        folder=figure_folder,
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/plot_paper.py '
        "--config {params.config:q} --tables {input:q} --folder {params.folder:q} >{log:q} 2>&1"


rule plot_studies:
    input:
        qs="results/qs.parquet",
        fits="results/fits.parquet",
    output:
        figure_files(STUDY_FIGURES),
    log:
        "results/logs/plot_studies.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
        folder=figure_folder,
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/plot_studies.py '
        "--config {params.config:q} --qs {input.qs:q} --fits {input.fits:q} --folder {params.folder:q} >{log:q} 2>&1"


rule write_report:
    input:
        qs="results/qs.parquet",
        fits="results/fits.parquet",
        claims=CLAIMS,
        images=figure_files(ALL_FIGURES, ["png"]),
    output:
        "results/report.html",
    log:
        "results/logs/write_report.log",
    conda:
        ENVIRONMENT
    params:
        config=config_json,
        code=package_hash(),
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_report.py '
        "--config {params.config:q} --qs {input.qs:q} --fits {input.fits:q} "
        "--claims {input.claims:q} --images {input.images:q} --output {output:q} >{log:q} 2>&1"


rule figures:
    input:
        figure_files(ALL_FIGURES),


rule report:
    input:
        rules.write_report.output,
