usage:
  mandatory-flags:
    desc: Install the library beside Snakemake first, with pip from this repository.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
