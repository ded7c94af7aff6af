name: dkqs
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - jinja2>=3.1
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pyarrow>=17
  - pydantic>=2.8
  - pygments>=2.17
  - pyyaml>=6
  - scipy>=1.14
  - snakemake>=9.27
  - snakemake-executor-plugin-cluster-generic>=1.0.9
  - snakemake-executor-plugin-slurm>=2.8
  - threadpoolctl>=3.5
