# The hooks use the tools that `make lint` installs, so they fetch nothing and agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter, markdown]
      - id: no-spectra
        name: no spectra
        entry: Spectra are not committed. Tests read them from ASTRO_AMLC_DATA.
        language: fail
        files: '(?i)\.(fits?|fts)(\.(gz|bz2|xz|fz))?$'
