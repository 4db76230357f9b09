#!/usr/bin/env bash
# Install into a clean environment outside the checkout, and use the package there:
#   check_install.sh wheel|sdist|git|lowest
# "lowest" installs the declared lower bounds and runs the tests. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

case ${1:-} in
wheel | sdist)
    .venv/bin/python -m build --"$1" --outdir "$scratch/dist" . >/dev/null
    wanted=(-c constraints.txt "$scratch"/dist/*)
    ;;
git)
    wanted=("git+file://$checkout")
    ;;
lowest)
    sed -nE 's/^ *(dask = \[)?"([a-z0-9-]+)(\[[a-z0-9,]+\])?>=([0-9.]+).*/\2==\4/p' pyproject.toml >"$scratch/lowest.txt"
    wanted=(-c "$scratch/lowest.txt" ".[dev]")
    ;;
*)
    echo "usage: check_install.sh wheel|sdist|git|lowest" >&2
    exit 2
    ;;
esac

bash scripts/environment.sh "$scratch/env" "${wanted[@]}"
cd "$scratch"
env/bin/python -m msnb_pymc fit --model msnb --seed 0 | grep "^MSNB by MCMC"
env/bin/msnb-pymc report --seed 0 --out study | grep "^The data support msnb"
test -s study/report.html
# The manual's PyMC example, twice: numba's cache is warm, and PyTensor's is empty each time.
sed -n '/^```python$/,/^```$/{/^```/!p}' "$checkout/docs/models.md" >in_pymc.py
for run in first second; do
    PYTENSOR_FLAGS="base_compiledir=$scratch/$run" env/bin/python in_pymc.py
done
ls env/lib/python*/site-packages/msnb_pymc/py.typed >/dev/null
if [ "$1" = lowest ]; then env/bin/pytest -q -n 2 "$checkout/tests"; fi
echo "The $1 install works with $(env/bin/python --version)."
