"""From flags and a TOML spec to data, jobs and fits."""

import contextlib
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..analysis.comparing.comparison import Comparison, compare
from ..analysis.comparing.same_counts import common_units
from ..analysis.forecasting.forecast import regions_of
from ..analysis.forecasting.sums import regions_in
from ..analysis.nowcasting.reported import Reported
from ..errors import InputError, listing
from ..files import MAP_FILES, expanded
from ..formulas import expression
from ..formulas.outcomes import check_one_outcome, split_outcomes
from ..frames import columns
from ..inference import fitting
from ..inference.batch import dask_executor
from ..inference.calibrating import has_no_coefficients
from ..inference.ensemble import Ensemble
from ..inference.results.description import is_simulated
from ..inference.results.fit import Fit, load, posterior_of
from ..models.binding import bind
from ..models.simulating import example
from ..models.spec import AUTO, PAPER_MODELS, overridden
from ..notes import issue, issued
from ..panel.along_routes import Placing
from ..panel.unit_columns import UnitColumns
from ..reading.options import SPELLING, ReadOptions
from ..reading.table import read
from ..report.maps import subjects
from ..report.model_words import keys_of
from ..report.result import Context
from ..versions.latest import Latest, latest
from .output import Destination, say
from .spec_file import NAMING, READING, read_spec

if TYPE_CHECKING:
    from ..report.maps.atlas import Atlas, Map


def pairs(items: tuple[str, ...], flag: str) -> dict[str, str]:
    """``NAME=VALUE`` flags. A name may hold = itself, as I(x == 1) does."""
    if bad := [item for item in items if "=" not in item]:
        raise InputError(f"{flag} takes NAME=VALUE, not {bad[0]!r}.")
    return {name.strip(): value for name, _, value in (item.rpartition("=") for item in items)}


def _not_overridden(
    table: dict[str, Any], flags: dict[str, Any], priors: dict[str, str]
) -> dict[str, Any]:
    """Return what the flags and their priors leave of a table of the spec."""
    left = {key: value for key, value in table.items() if key not in overridden(flags)}
    if "priors" in left:
        left["priors"] = {key: prior for key, prior in left["priors"].items() if key not in priors}
    return left


def _check_same_counts(jobs: dict[str, fitting.Job], data: pd.DataFrame) -> None:
    """Find out before any sampling if some of the models lose counts, as to a lag."""
    models = {}
    for name, job in jobs.items():
        with contextlib.suppress(InputError):  # its fit will fail, and say why
            models[name] = bind(job.spec, data)
    if models:
        common_units(models)


def _fitted(
    jobs: dict[str, fitting.Job], known: Latest, executor: Executor | None
) -> dict[str, Fit]:
    outcomes = fitting.fit_jobs(jobs, known, executor)
    issue(outcomes.notes + fitting.notes_of_all(outcomes.results))
    return outcomes.results


class Request:
    """What one command line asks for. Flags override the spec, for every model in it."""

    usual_formula = "crashes ~ log(aadt) + lanes"  # to suggest, where none is given

    def __init__(
        self, flags: dict[str, Any], suffixes: tuple[str, ...] = (), placing: Placing | None = None
    ) -> None:
        """--out is a file if it has one of `suffixes`. `placing` is for a map by milepost."""
        self.given = {name: value for name, value in flags.items() if value not in (None, ())}
        source, out = self.given.pop("source", ()), self.given.pop("out", None)
        self._future, hub_config = (self.given.pop(name, None) for name in ("future", "hub_config"))
        self.weights: dict[str, Any] = pairs(self.given.pop("weight", ()), "--weight")
        self._naming = {name: self.given.pop(name, None) for name in NAMING}
        self._table: pd.DataFrame | None = None
        self._placing = placing
        own = dict(self.given)
        spec = read_spec(own.pop("spec")) if "spec" in own else {}
        self._naming = {name: self._naming[name] or spec.get(name) for name in NAMING}
        spec = {key: value for key, value in spec.items() if key not in NAMING}
        self.sources = [
            path
            for one in ([source] if isinstance(source, str) else source)
            for path in expanded(one)
        ]
        if (data := spec.pop("data", None)) and not self.sources:
            self.sources = [data]
        self.saved = bool(self.sources) and all(s.lower().endswith(".nc") for s in self.sources)
        if len(self.sources) > 1 and not self.saved:
            raise InputError("Give one data file, or several saved fits (.nc).")
        chosen = [name for key in ("model", "models") for name in own.pop(key, "").split(",")]
        priors = pairs(own.pop("prior", ()), "--prior")
        tables, single = spec.pop("models", {}), spec.pop("model", None)
        names = [name.strip() for name in chosen if name.strip()]
        names = names or list(tables)
        if single and not names:
            names = [single]
        self.models = {name: _not_overridden(tables.get(name, {}), own, priors) for name in names}
        shared = _not_overridden(spec, own, priors)
        self.options = shared | own | {"priors": shared.get("priors", {}) | priors}
        reading = {name: self.options.pop(name) for name in READING if name in self.options}
        reading["missing"] = tuple(map(str, reading.get("missing", ())))
        self.calibrates = bool(self.options.pop("calibrate", False))
        if self.calibrates and "calibrate" not in flags:
            raise InputError("calibrate is for fit, report, screen and predict.")
        self.as_of = self.options.pop("as_of", None)
        self.reading = ReadOptions(**reading, as_of=self.as_of)
        inputs = [*self.sources, self.given.get("spec"), self.reading.units, self._future]
        neighbours = [table.get("neighbours") for table in (self.options, *self.models.values())]
        shapes = self.options.pop("shapes", None)
        self.out = Destination(out, suffixes, [*inputs, *neighbours, shapes, hub_config])
        if "shape_id" in self.given and not (shapes or any(neighbours)):
            raise InputError("--shape-id names a column of --shapes or --neighbours: give one.")
        draws = shapes and "shapes" in flags and (out or "shapes" in self.given)
        if "weight" not in flags:  # which the commands for several outcomes have
            check_one_outcome(self.formula)
        self.atlas = self._open_atlas(shapes) if draws else None

    def _open_atlas(self, shapes: str) -> "Atlas":
        from ..report.maps.atlas import Atlas

        if self.out.path is None:
            raise InputError("--shapes writes a map, so it needs --out.")
        for name in MAP_FILES:
            self.out.place(name)
        return Atlas(shapes, self.options.get("shape_id"))

    def map_of(self, fit: Fit) -> "Map | None":
        """Map a fit's units, if there are --shapes."""
        if self.atlas is None:
            return None
        return self.atlas.map_of(subjects.of_result(fit), is_simulated(posterior_of(fit)))

    @cached_property
    def context(self) -> Context:
        """Return what is known of the units. Ask before any long work, to find mistakes early."""
        label, population, outcome = (self._naming[name] for name in NAMING)
        if not self.saved:
            table = self.versions()
            return Context(UnitColumns.of(table, self.options, label, population), outcome)
        model = posterior_of(self.fit()).model
        rows = model.panel.frame[model.panel.schema.columns]
        for name in filter(None, (label, population)):
            if not columns.match_name(name, rows.columns):
                raise InputError(
                    f"A saved fit keeps only the columns that it uses, and {name!r} is not among "
                    "them. Give the data file in its place."
                )
        units = UnitColumns.of(rows, keys_of(model), label, population)
        of_names = UnitColumns.of_names(model.panel.units, model.panel.unit_name)
        table = units.table.join(of_names.table.drop(columns=units.table.columns, errors="ignore"))
        return Context(units._replace(table=table, parts=of_names.parts), outcome)

    def _read(self, path: str, options: ReadOptions) -> tuple[pd.DataFrame, ReadOptions]:
        table = read(path, options)
        issue(table.warnings)
        return table.frame, table.options

    @cached_property
    def known(self) -> Latest:
        known = latest(self.versions(), self.as_of, self.keys)
        issue(known.notes)
        if self.atlas is not None and (unit := self.options.get("unit")):
            self.atlas.check(known.rows, unit, self._placing)
        return known

    @property
    def keys(self) -> dict[str, Any]:
        """Give the options that reading needs, with the formula of the first model and outcome."""
        formula = self.formula
        if several := split_outcomes(formula):
            formula = several.formula_of(several.names[0])
        return self.options | {"formula": formula}

    @property
    def formula(self) -> str | None:
        """Give the shared formula, or else the first model's."""
        formulas = (own["formula"] for own in self.models.values() if "formula" in own)
        return self.options.get("formula", next(formulas, None))

    def data(self) -> pd.DataFrame:
        return self.known.rows

    def versions(self) -> pd.DataFrame:
        """Read the file, or make the example, and settle the unit and the period."""
        options = self.options
        if self._table is not None:
            return self._table
        if self.saved:
            raise InputError("This command needs the data file, not a saved fit.")
        if not self.sources:
            say(f"No file was given, so this is the {example.LABEL}.")
            self.options = {"formula": example.FORMULA, **example.KEYS} | options
            self._table = example.example()
            return self._table
        formula = self.keys["formula"]
        count = formula and formula.partition("~")[0].strip(" `")
        keys: dict[str, Any] = {
            key: options.get(key) for key in ("unit", "period", "period_format", "where")
        }
        if any("where" in own for own in self.models.values()):  # which may want other rows
            keys["where"] = None
        frame, used = self._read(self.sources[0], replace(self.reading, count=count, **keys))
        if not formula:
            raise InputError(
                f'Give --formula, such as "{self.usual_formula}". The columns are '
                f"{listing(frame.columns, 40)}."
            )
        options |= {"unit": used.unit, "period": used.period}
        self._table = frame
        return frame

    def future_rows(self, unit: str | None, period: str | None) -> pd.DataFrame | None:
        """Read --future, which is in long form and spelled as the data are."""
        if self._future is None:
            return None
        spelling = {key: getattr(self.reading, key) for key in SPELLING}
        return self._read(self._future, ReadOptions(unit=unit, period=period, **spelling))[0]

    def future(self, fit: Fit) -> pd.DataFrame | None:
        schema = posterior_of(fit).model.panel.schema
        return self.future_rows(schema.unit, schema.period)

    def regions(self, column: str, fit: Fit, future: pd.DataFrame | None) -> pd.Series:
        """Give each unit's region for --sum-by, from the future rows or else from the data."""
        if self.saved or (future is not None and columns.match_name(column, future.columns)):
            return regions_of(posterior_of(fit), future, column)
        return regions_in(self.data(), posterior_of(fit).model.spec.unit, column)

    def numbers(self, names: Iterable[str]) -> dict[str, pd.Series]:
        """Return these columns of numbers, for --cure."""
        found = {}
        for name in names:
            table = posterior_of(self.fit()).model.panel.frame if self.saved else self.data()
            column = columns.plain(table, columns.find(name, table.columns))
            if column.dtype.kind not in "if" or column.isna().all():
                raise InputError(f"--cure needs a column of numbers, and {name!r} is none.")
            found[str(column.name)] = column
        return found

    def reported(self, sum_by: Iterable[str]) -> tuple[Reported, list[pd.Series]]:
        """Return what a nowcast starts from, and the units' regions in each of these columns."""
        names = dict.fromkeys(sum_by)
        if self.saved:
            posterior = posterior_of(self.fit())
            return Reported.of_fit(posterior), [regions_of(posterior, None, one) for one in names]
        self.usual_formula = "count ~ 1"
        data = self.versions()
        regions = [regions_in(data, self.options.get("unit"), one) for one in names]
        return Reported.of_table(data, self.as_of, self.keys), regions

    def jobs(
        self, data: pd.DataFrame, default: tuple[str, ...] = PAPER_MODELS
    ) -> dict[str, fitting.Job]:
        """A published SPF is a negative binomial model, unless the user names another."""
        formula, names = self.options.get("formula"), list(data.columns)
        if not self.models and (
            self.calibrates or (formula and has_no_coefficients(formula, names))
        ):
            default = ("nb",)
        jobs = fitting.make_jobs(self.models or default, self.options, data)
        if self.calibrates:
            return {name: job.calibrated(data) for name, job in jobs.items()}
        return jobs

    def options_of_outcomes(self) -> dict[str, Any]:
        """Give the options of the one model that a formula with several outcomes has."""
        if len(self.models) > 1:
            raise InputError(f"Choose one model with --model: {listing(self.models, 20)}.")
        options = dict(self.options)
        for name, own in self.models.items():
            options |= {"model": name, **own}
        return options | ({"calibrate": True} if self.calibrates else {})

    def several(self) -> dict[str, Any]:
        """Give the options of several models, as `backtest` takes them."""
        shared = self.keys if self.as_of else {"formula": None, **self.options}
        return shared | {"models": self.models or PAPER_MODELS, "as_of": self.as_of}

    def job(self, data: pd.DataFrame, default: str = "msnb") -> fitting.Job:
        if len(self.models) > 1:
            raise InputError(f"Choose one model with --model: {listing(self.models, 20)}.")
        job = next(iter(self.jobs(data, (default,)).values()))
        if job.is_member:
            raise InputError("auto is an ensemble of several models, for backtest and forecast.")
        return job

    def _units(self, data: pd.DataFrame) -> int:
        """Count them, but leave a column that is not there for the fit to report."""
        name = columns.match_name(self.options.get("unit") or "", data.columns)
        if name is None:
            return 1
        where = self.options.get("where")
        return int(
            data[name][expression.select_rows(data, where) if where else slice(None)].nunique()
        )

    def ensemble(self, check_size: Callable[[int, int], None]) -> Ensemble:
        """Return the fits to forecast from: one, or auto's members.

        `check_size` gets the numbers of units and of models, before any is fitted.
        """
        if self.saved:
            return Ensemble.of(self.fit())
        data = self.data()
        if [name.lower() for name in self.models] != [AUTO]:
            check_size(self._units(data), 1)
            return Ensemble.of(self.fit())
        jobs = self.jobs(data)
        check_size(self._units(data), len(jobs))
        return Ensemble(_fitted(jobs, self.known, None))

    @cached_property
    def _loaded(self) -> dict[str, Fit]:
        """The saved fits, each named after its model, or after its path where those repeat."""
        harmless = {*SPELLING, "sheet", "header", "wide", "seed", "shapes", "shape_id"}
        if unusable := sorted(set(self.given) - harmless):
            flag = unusable[0].replace("_", "-")
            raise InputError(f"--{flag} cannot change a saved fit. Give the data file to refit.")
        fits = {path: load(path) for path in self.sources}
        by_model = {fit.model: fit for fit in fits.values()}
        named = by_model if len(by_model) == len(fits) else fits
        issue(fitting.notes_of_all(named))
        return named

    def fit(self, reuse: bool = True, default: str = "msnb") -> Fit:
        """A new one keeps the notes about its files."""
        if self.saved and reuse:
            return next(iter(self._loaded.values()))
        fit = fitting.fit_job(*self.job(self.data(), default).on(self.known))
        issue([*fit.warnings, *fitting.unused_parts(fit)])
        fit.warnings[:] = issued()
        return fit

    def _fits(self, executor: Executor | None, both_methods: bool) -> dict[str, Fit]:
        """With `both_methods` and no method named, each MCMC fit has its MLE before it."""
        data, jobs = self.data(), {}
        _check_same_counts(asked := self.jobs(data), data)
        for name, job in asked.items():
            has_method = "method" in self.options | self.models.get(name, {})
            is_published = has_no_coefficients(job.spec.formula, list(data.columns))
            if both_methods and not (has_method or is_published):
                jobs[f"{name} (MLE)"] = job._replace(settings=replace(job.settings, method="mle"))
            jobs[name] = job
        return _fitted(jobs, self.known, executor)

    def comparison(
        self, scheduler: str | None, both_methods: bool = False
    ) -> tuple[dict[str, Fit], Comparison]:
        with dask_executor(scheduler) as executor:
            fits = self._loaded if self.saved else self._fits(executor, both_methods)
            return fits, compare(fits, executor=executor)
