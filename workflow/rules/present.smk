if SETTINGS.paper:

    rule plot_paper:
        input:
            config=RUN,
            tables=PAPER_TABLES,
        output:
            figure_files(PAPER_FIGURES, ["pdf"]),
            report(
                figure_files(PAPER_FIGURES, ["png"]),
                caption="../report/paper.rst",
                category="The paper",
            ),
        log:
            "results/logs/plot_paper.log",
        localrule: True
        conda:
            ENVIRONMENT
        params:
            folder=figure_folder,
        shell:
            '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/plot_paper.py '
            "--config {input.config:q} --tables {input.tables:q} --folder {params.folder:q} >{log:q} 2>&1"


rule plot_study:
    input:
        config=RUN,
        qs="results/qs.parquet",
        fits="results/fits.parquet",
        details="results/fit_details.parquet",
    output:
        "results/figures/study_{study}.pdf",
        report(
            "results/figures/study_{study}.png",
            caption="../report/study.rst",
            category="Studies",
            subcategory="{study}",
        ),
        report(
            directory("results/figures/fits/{study}"),
            patterns=["{fit}.png"],
            caption="../report/fit.rst",
            category="Studies",
            subcategory="{study}",
        ),
    log:
        "results/logs/plot_study/{study}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        folder=figure_folder,
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/plot_study.py --config {input.config:q} --name {wildcards.study:q} '
        "--qs {input.qs:q} --fits {input.fits:q} --details {input.details:q} --folder {params.folder:q} >{log:q} 2>&1"


rule write_report:
    input:
        config=RUN,
        qs="results/qs.parquet",
        fits="results/fits.parquet",
        claims=CLAIMS,
        images=figure_files(ALL_FIGURES, ["png"])
        + expand("results/figures/fits/{study}", study=STUDIES),
    output:
        "results/report.html",
    log:
        "results/logs/write_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        '"$DKQS_PYTHON" "$DKQS_SCRIPTS"/write_report.py '
        "--config {input.config:q} --qs {input.qs:q} --fits {input.fits:q} "
        "--claims {input.claims:q} --images {input.images:q} --output {output:q} >{log:q} 2>&1"


rule figures:
    input:
        figure_files(ALL_FIGURES),
        SOLVES,


rule report:
    input:
        rules.write_report.output,
        SOLVES,
