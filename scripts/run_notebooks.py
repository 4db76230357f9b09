"""Execute the notebooks and store their outputs, without anything that is tied to one machine."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    notebook.metadata.pop("language_info", None)
    return notebook


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "notebooks"
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(folder.glob("*.ipynb")):
        nbformat.write(execute(path), path)
