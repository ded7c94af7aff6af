name: dkqs
channels:
  - conda-forge
  - bioconda
dependencies:
  - python>=3.11
  - charset-normalizer>=3.4
  - jinja2>=3.1
  - matplotlib>=3.9
  - numba>=0.64,<1
  - numpy>=2.4.5
  - openpyxl>=3.1
  - pandas>=2.3.3
  - pillow>=11
  - psutil>=5.9
  - pyarrow>=17
  - pydantic>=2.11
  - pygments>=2.17
  - python-igraph>=0.11.8
  - pyyaml>=6.0.3
  - rich>=13.9
  - scipy>=1.15
  - snakemake>=9.27,<10
  - snakemake-executor-plugin-cluster-generic>=1.0.9
  - snakemake-executor-plugin-slurm>=2.8
  - threadpoolctl>=3.5
  - xopen>=2.0
