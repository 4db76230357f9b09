"""The example that ends each command's help. All run on the manual's simulated files."""

_ROADS = "roads.csv --unit segment --period year"
_SPF = '--formula "crashes ~ log(aadt) + offset(log(length))"'
_CASES = "cases.csv --unit district --period week --model auto --horizon 4"
_SEASON = '--formula "cases ~ log(population) + season(52)"'

# Each is a list of lines, which follow the command's name.
EXAMPLES = {
    "fit": [f"{_ROADS} --model msnb", f"{_SPF} --out results"],
    "compare": [f"{_ROADS} --models nb,zinb-gamma,msnb", _SPF],
    "report": [_ROADS, f"{_SPF} --out results"],
    "select": [f"{_ROADS} --model nb", '--formula "crashes ~ log(aadt) + lanes + log(length)"'],
    "backtest": [_CASES, f"{_SEASON} --holdout 26"],
    "forecast": [_CASES, f"{_SEASON} --total All --out forecast"],
    "nowcast": [
        "releases.csv --unit location --period date --as-of as_of",
        '--formula "admissions ~ 1" --total US --out nowcast',
    ],
    "alarms": [
        "outbreaks.csv --unit district --period week",
        '--formula "cases ~ season(52)" --out alarms',
    ],
    "screen": [
        "panel.csv --unit segment --period year --route route --at begin",
        '--formula "mvbind(KA, other) ~ log(aadt) + offset(log(length))"',
        "--weight KA=1 --slide 2 --out sites",
    ],
    "predict": [_ROADS, f"{_SPF} --future alternatives.csv"],
    "effects": [f"{_ROADS} --model nb", '--formula "crashes ~ log(aadt) + lanes"'],
    "simulate": ["--model msnb --units 500 --periods 5 --set alpha=0.3 --out simulated.csv"],
    "count": [
        "crashes.csv --units inventory.csv --period year",
        "--route route --at milepost --from begin --to end",
        "--kind \"KA=severity in ['K', 'A']\" --kind \"other=severity not in ['K', 'A']\"",
        "--out panel.csv",
    ],
    "evaluate": [
        "panel.csv --unit segment --period year --treated treated",
        '--formula "count ~ log(aadt) + offset(log(length)) + C(year)"',
        "--route route --at begin --out study",
    ],
}


def example_of(command: str) -> str:
    return f"  msnb-pymc {command} " + " \\\n      ".join(EXAMPLES[command])
