if PAPER_FIGURES:

    rule plot_paper:
        input:
            PAPER_TABLES,
            run=STAMP,
        output:
            figure_files(PAPER_FIGURES, ["pdf"]),
            previews(PAPER_FIGURES),
            report(
                figure_files(PAPER_FIGURES, ["png"]),
                caption="../report/paper.rst",
                category="The paper",
            ),
        log:
            "results/logs/plot_paper.log",
        priority: 1  # the longest of the jobs that can run side by side
        localrule: True
        conda:
            ENVIRONMENT
        threads: PAPER_WORKERS
        shell:
            script("plot_paper")


# One job for all the studies, as starting Python for each would take longer than the drawing.
rule plot_study:
    input:
        rules.fit_studies.output,
        run=STAMP,
    output:
        figure_files(STUDY_FIGURES, ["pdf"]),
        previews(STUDY_FIGURES),
        [figure_of_study(name) for name in STUDIES],
        LOST_FIGURES_OF_FITS,
    log:
        "results/logs/plot_study.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: STUDY_WORKERS
    shell:
        script("plot_study")


rule write_report:
    input:
        CLAIMS,
        rules.fit_studies.output,
        figure_files(ALL_FIGURES, ["pdf"]),
        previews(ALL_FIGURES),
        run=STAMP,
    output:
        "results/report.html",
    log:
        "results/logs/write_report.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        script("write_report")


rule figures:
    input:
        rules.fits.input,
        PAPER_TABLES if CLAIMS else [],
        figure_files(ALL_FIGURES),
        previews(ALL_FIGURES),
        LOST_FIGURES_OF_FITS,


rule report:
    input:
        rules.figures.input,
        CLAIMS,
        rules.write_report.output,
