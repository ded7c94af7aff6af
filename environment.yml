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
  - pandas>=2.2
  - pyarrow>=17
  - pydantic>=2.8
  - scipy>=1.14
  - snakemake>=9.27
  - threadpoolctl>=3.5
