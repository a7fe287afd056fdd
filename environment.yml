# For conda and Binder. The packages are those of pyproject.toml, at the versions that make installs.
name: rarequeue
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[book,dev]
