# The hooks use the tools in .venv-dev, so they agree with `make lint`. `make hooks` installs them.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-dev/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv-dev/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: import-linter
        name: import-linter
        entry: .venv-dev/bin/lint-imports
        language: system
        files: ^(qvps_qiskit/|pyproject\.toml)
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: .venv-dev/bin/mypy
        language: system
        files: ^(qvps_qiskit/|pyproject\.toml)
        pass_filenames: false
