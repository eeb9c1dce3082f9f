"""Execute the notebooks; any error fails the run. With --write, store their outputs."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).parent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(HERE.glob("*.ipynb")))
parser.add_argument("--write", action="store_true")
arguments = parser.parse_args()
# Figures must go to the notebook, whatever back end the shell names.
os.environ.pop("MPLBACKEND", None)

for path in arguments.notebooks:
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=1200, record_timing=False, resources={"metadata": {"path": HERE}}).execute()
    print(f"{path.name} ran")
    if arguments.write:
        for cell in notebook.cells:
            if cell.cell_type == "code":
                progress_bars = [output for output in cell.outputs if "\r" in output.get("text", "")]
                cell.outputs = [output for output in cell.outputs if output not in progress_bars]
        nbformat.write(notebook, path)
