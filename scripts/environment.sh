#!/usr/bin/env bash
# Make a virtual environment with the pinned packages: environment.sh FOLDER [pip arguments]
# It finds Python 3.12 or later by itself, unless PYTHON names one.
set -euo pipefail
folder=$1
shift

suitable() {
    "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# The tested versions come first: the pinned packages may have no wheels for a newer one.
candidates() {
    for version in 3.13 3.12 3; do
        command -v "python$version" || true
        ls -d "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python 2>/dev/null || true
        uv python find --no-project "$version" 2>/dev/null || true
    done
}

python=
while IFS= read -r candidate; do
    if [ -z "$python" ] && suitable "$candidate"; then python=$candidate; fi
done < <(if [ -n "${PYTHON:-}" ]; then echo "$PYTHON"; else candidates; fi)

if [ -z "$python" ]; then
    echo "msnb_pymc needs Python 3.12 or later with its venv module, and none was found" >&2
    echo "on PATH, in pyenv or in uv. Install one (uv python install 3.13, pyenv install 3.13," >&2
    echo "or from python.org), or name it: make demo PYTHON=/path/to/python3.13" >&2
    exit 1
fi

echo "Installing into $folder with $("$python" --version). This takes a minute or two." >&2
"$python" -m venv "$folder"
# pip compiles what it installs even where bytecode writing is off, which keeps imports quick.
"$folder/bin/python" -m pip install --quiet --compile "$@"
"$folder/bin/python" -m compileall -q msnb_pymc
