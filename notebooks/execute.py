"""Execute the notebooks in place, so that only a changed result changes them: `make notebooks`."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent

# Arguments, such as 8, choose notebooks by their numbers.
for path in sorted(HERE.glob(f"[{''.join(sys.argv[1:]) or '0-9'}]-*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False).execute(cwd=HERE)
    for cell in notebook.cells:
        if "outputs" in cell:
            # A progress line leaves an empty output behind, if its work took long enough.
            cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
    nbformat.write(notebook, path)
