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
    source=file://$(echo "$scratch"/dist/*)
    wanted=(-c constraints.txt "$source")
    ;;
git)
    source=git+file://$checkout
    wanted=("$source")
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
sed -n '/^```python$/,/^```$/{/^```/!p}' "$checkout/docs/guides/pymc.md" >in_pymc.py
for run in first second; do
    PYTENSOR_FLAGS="base_compiledir=$scratch/$run" env/bin/python in_pymc.py
done
ls env/lib/python*/site-packages/msnb_pymc/py.typed >/dev/null
env/bin/python "$checkout/docs/example_files.py" >/dev/null
map=(env/bin/msnb-pymc fit cases.csv --unit district --period week --model nb --method mle --out map
    --formula "cases ~ neighbour_sum(lag(cases))" --neighbours districts.geojson --shapes districts.geojson)
if [ "$1" = lowest ]; then
    env/bin/pytest -q -n 2 "$checkout/tests"
else
    # Without the extra geo, shapes are refused with the way to install it.
    refusal=$("${map[@]}" 2>&1) && exit 1
    grep -F 'pip install ".[geo]"' <<<"$refusal"
    env/bin/python -m pip install --quiet -c "$checkout/constraints.txt" "msnb-pymc[geo] @ $source"
fi
"${map[@]}" >/dev/null
test -s map/map.png -a -s map/map.gpkg
echo "The $1 install works with $(env/bin/python --version)."
