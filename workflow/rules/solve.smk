rule write_gamma:
    output:
        "results/gamma/L{L}_{revision}.parquet",
    log:
        "results/logs/gamma/L{L}_{revision}.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        script("write_gamma", "{wildcards.L:q} {output:q}")


rule share_work:
    input:
        earlier_shares,
    output:
        temp(touch("results/plan/{job}.done")),
    log:
        "results/logs/shares/{job}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory_of_job,
        runtime=minutes_of_job,
    shell:
        script("share_work", "{output:q}")


rule solve_points:
    input:
        tables_of_job,
        last_shares,
    output:
        temp(touch("results/solves/{job}.done")),
    log:
        "results/logs/solves/{job}.log",
    benchmark:
        "results/logs/solves/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: threads_of_job
    resources:
        mem_mb=memory_of_job,
        runtime=minutes_of_job,
    shell:
        script("solve_points", "{output:q}")


rule evolve_point:
    input:
        last_shares,
    output:
        temp(touch("results/evolutions/{job}.done")),
    log:
        "results/logs/evolutions/{job}.log",
    benchmark:
        "results/logs/evolutions/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: threads_of_job
    resources:
        mem_mb=memory_of_job,
        runtime=minutes_of_job,
    shell:
        script("evolve_point", "{output:q}")


rule locate_threshold:
    input:
        last_shares,
    output:
        temp(touch("results/thresholds/{job}.done")),
    log:
        "results/logs/thresholds/{job}.log",
    benchmark:
        "results/logs/thresholds/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: threads_of_job
    resources:
        mem_mb=memory_of_job,
        runtime=minutes_of_job,
    shell:
        script("locate_threshold", "{output:q}")


rule answer_question:
    input:
        solves_before_questions,
    output:
        temp(touch("results/answers/{job}.done")),
    log:
        "results/logs/answers/{job}.log",
    benchmark:
        "results/logs/answers/{job}.tsv"
    conda:
        ENVIRONMENT
    threads: threads_of_job
    resources:
        mem_mb=memory_of_job,
        runtime=minutes_of_job,
    shell:
        script("answer_question", "{output:q}")


rule complete_plan:
    input:
        new_solves,
        lambda wildcards: text_of_plan(),
    output:
        touch(PLAN_RECEIPT),
    localrule: True


rule aggregate:
    input:
        lambda wildcards: ancient(receipt_to_gather()),
    output:
        report("results/qs.parquet", caption="../report/qs.rst", category="Tables"),
        TABLE_IN_TIME,
        run=STAMP,
    log:
        "results/logs/aggregate.log",
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        script("aggregate", "{output.run:q} {input:q}")


rule gamma:
    input:
        tables_of_config,


rule solves:
    input:
        new_solves,


rule tables:
    input:
        rules.aggregate.output,
