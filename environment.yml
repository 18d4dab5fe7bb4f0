# conda env create -f environment.yml && conda activate capkit
name: capkit
channels:
  - conda-forge
dependencies:
  - python=3.15
  - cloudpickle>=3.0
  - defusedxml>=0.7
  - networkx>=3.3
  - numpy>=2.0
  - platformdirs>=4.0
  - tomli-w>=1.0
  - tqdm>=4.66
  - pip
  - pip:  # conda-forge lacks these for Python 3.15, or in the versions needed
      - altair>=6.0
      - anywidget>=0.9
      - highspy>=1.12
      - ipykernel>=6.29
      - ipywidgets>=8.1
      - jupyterlab>=4.2
      - loky>=3.5
      - nbconvert>=7.16.5
      - numba>=0.61
      - openpyxl>=3.1
      - osmium>=4.3
      - pandas>=2.2
      - papermill>=2.6
      - pymoo>=0.6.1
      - pyomo>=6.11
      - python-sat>=1.8.dev13
      - scipy>=1.13
      - vl-convert-python>=1.8
      - --editable .
