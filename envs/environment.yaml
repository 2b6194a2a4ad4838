name: cornerclip
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11,<3.15
  - h5py >=3.11
  - hdf5plugin >=5
  - immutables  # for Snakemake; on Python 3.14, pip would need a compiler for it
  - jinja2 >=3.1
  - matplotlib-base >=3.9
  - llvmlite >=0.44
  - numba >=0.61
  - numpy >=2.1
  - pyarrow >=21
  - pydantic >=2.11
  - python-xxhash >=3.4
  - pyyaml >=6
  - scipy >=1.14
  - zstandard >=0.23
  - pip
  - pip:  # not on conda-forge, or not always in so new a version
      - awkward >=2.10
      - correctionlib >=2.7
      - corsikaio >=0.6
      - snakemake >=9.27,<10
      - uproot >=5.7.8
      - uproot-custom >=2.5.1,<3
