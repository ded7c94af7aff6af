if PAPER_FIGURES:

    rule plot_paper:
        input:
            PAPER_TABLES,
            run=STAMP,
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
        shell:
            script("plot_paper")


rule plot_study:
    input:
        rules.fit_studies.output,
        run=STAMP,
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
    shell:
        script("plot_study", "{input.run:q} {wildcards.study:q}")


rule write_report:
    input:
        CLAIMS,
        rules.fit_studies.output,
        figure_files(ALL_FIGURES, ["png"]),
        expand("results/figures/fits/{study}", study=STUDIES),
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
        figure_files(ALL_FIGURES),


rule report:
    input:
        rules.write_report.output,
