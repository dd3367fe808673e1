"""The command `gpudpp fit`."""

import argparse
import hashlib
import math
import os
import re
from dataclasses import replace
from typing import Any

from gpudpp._cli import options as flags
from gpudpp._cli.analysis import Analysis, add_options
from gpudpp._cli.data import facts
from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._core.notebook import aligned
from gpudpp._files.rasters import read_raster
from gpudpp._files.results.descriptions import Record, described
from gpudpp._files.windows import read_window
from gpudpp._inference.envelope_tests.envelopes import Envelope, checked_sizes, envelope
from gpudpp._inference.fits.comparing import compare, likelihood_ratio
from gpudpp._inference.fits.criteria import METHODS
from gpudpp._inference.fits.fitted import Fit, checked_refits
from gpudpp._inference.fits.fitting import FITTED, fit
from gpudpp._models.trends.raster import Raster
from gpudpp._spaces.box import axis_names
from gpudpp._spaces.systems import POWERS, symbol_of
from gpudpp._statistics.summaries.functions import NAMES

HELP = "Fit a DPP to a file of points, with intervals, and test the fit."

_SEARCHED = {family.repulsion for family in FITTED.values()}
_HELD = [name for name in flags.PARAMETERS if name not in ("d", *_SEARCHED)]
_MOST_MAPPED = 20, 5000  # patterns and points, whose residuals a report shows
_FORMS = ("anisotropic", "multitype")
_TEST = ("statistic", "outer", "inner")


def describe(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    group = parser.add_argument_group("fit")
    group.add_argument(
        "--family",
        default="gaussian",
        help=f"{', '.join(FITTED)}; or several with commas, to take the one of lowest AIC; "
        "or all, which also tests that one",
    )
    group.add_argument("--method", default=METHODS[0], help=", ".join(METHODS))
    for name in _HELD:
        group.add_argument(f"--{name}", type=float, help="hold this parameter (default: fit it)")
    group.add_argument("--trend", metavar="FORMULA", help="of the log intensity, as in 'x + slope'")
    group.add_argument(
        "--covariate",
        action="append",
        metavar="NAME=FILE",
        help="a raster for the trend, with :COLUMN or :BAND if it has several; repeatable",
    )
    group.add_argument("--intensity", metavar="FILE", help="a raster of one known up to a factor")
    group.add_argument("--anisotropic", action="store_true", help="fit a direction, and test it")
    group.add_argument("--multitype", action="store_true", help="fit types that repel each other")
    group.add_argument("--predict", metavar="WINDOW", help="predict the part that was not observed")
    group.add_argument("--r-max", type=float, help="longest distance of a contrast")
    flags.add(group, "--bootstrap", flags.number, 199, "refits for the intervals, or 0")
    flags.add(group, "--level", float, 0.95, "of intervals and envelope")
    flags.add(group, "--seed", flags.seed, 0, "of the simulations")
    group = parser.add_argument_group("test")
    group.add_argument("--envelope", action="store_true", help="run the two-stage envelope test")
    flags.add(group, "--statistic", str, "l", f"{', '.join(NAMES)}; or several with commas")
    flags.add(group, "--outer", flags.number, 99, "refits")
    flags.add(group, "--inner", flags.number, 199, "simulations of each")


def run(options: argparse.Namespace) -> int:
    options.family = "all" if options.family.strip().lower() == "all" else options.family
    options.envelope |= options.family == "all"
    recorded = ("family", "method", *_HELD, "r_max", "bootstrap", "level", "envelope", *_TEST)
    settings = {name: getattr(options, name) for name in recorded} | {"seed": str(options.seed)}
    settings |= {name: True for name in _FORMS if getattr(options, name)}
    statistics = [name.strip() for name in options.statistic.lower().split(",")]
    _check_simulations(options, statistics)
    arguments = _trend_arguments(options)
    if options.predict:
        settings["predict"] = described(
            read_window(options.predict, crs=options.crs, project=options.project)
        )
    analysis = Analysis.started("fit", options, settings | _identity(arguments))
    system = analysis.groups[0].window.crs
    whole = options.predict and read_window(options.predict, crs=options.crs, project=system)
    fits = _fits(analysis, arguments)
    best = fits[0]
    remarks = _remarks(best)
    intervals, test = {}, None
    common = {"level": options.level, "rng": options.seed, "workers": options.workers}
    if options.bootstrap:
        with analysis.noting("the interval"):
            intervals = best.interval(replicates=options.bootstrap, **common)
    results = _described(best) | {"parameters": best.parameters}
    if options.bootstrap >= 19 and "ratio" in best.parameters:
        with analysis.noting("the test of isotropy"):
            held: Any = best._problem.fixed
            plain = fit(best.patterns, best._problem.family, **arguments, **held)
            ratio = likelihood_ratio(
                plain, best, replicates=options.bootstrap, rng=options.seed, workers=options.workers
            )
            results["isotropy_p_value"] = ratio.p_value
            remarks.append(
                f"The ranges are longest at {math.degrees(best.parameters['angle']):.0f} "
                f"degrees from the x axis. The likelihood ratio test of isotropy gives "
                f"p = {ratio.p_value:.2g}."
            )
    gap = None
    if whole:
        with analysis.noting("the prediction"):
            law, gap = (found := best.predict(whole)).count_law, found
            low, high = law.interval(options.level)
            results["gap"] = {"mean": law.mean(), "variance": law.var(), "error": gap.error}
            remarks.append(
                f"The part that was not observed holds {law.mean():.3g} points on average, and "
                f"from {low:.0f} to {high:.0f} with a chance of {100 * options.level:g}% or more. "
                "That takes the fit as true."
            )
    if options.envelope:
        with analysis.noting("the envelope test"):
            sizes = {"outer": options.outer, "inner": options.inner}
            test = envelope(best.patterns, best, statistic=statistics, **sizes, **common)
            remarks.append(_verdict(test))

    names, values = list(best.parameters), list(best.parameters.values())
    lows, highs = ([intervals[name][i] if intervals else None for name in names] for i in (0, 1))
    columns = [
        ["parameter", *names],
        ["estimate", *(f"{value:.5g}" for value in values)],
        [
            f"{100 * options.level:g}% interval",
            *(f"{a:.4g} to {b:.4g}" for a, b in zip(lows, highs, strict=True) if intervals),
        ],
        ["unit", *(_unit_of(name, analysis) for name in names)],
    ]
    rows = list(map(list, zip(*(column for column in columns if any(column[1:])), strict=True)))
    comparison = compare(fits) if best.method == "likelihood" else None
    kind = "process" if best.model.base.is_poisson else "DPP"
    form = f"{type(best.model.base).__name__} " * best.model.base.is_wrapper
    headline = f"{form}{type(best.model._core).__name__} {kind}, fitted by {best.method}"
    tables = [rows, comparison._shown()] if comparison else [rows]

    page = None
    if options.out is not None:
        analysis.estimate(["l", "pcf", "g", "f"], best.model)
        if best.model.base.labels:
            analysis.estimate_between_types()
        page = analysis.page("Fit to")
        page.add_text("h2", headline)
        for remark in remarks:
            page.add_text("p", remark)
        for table in [*tables, [["data", ""], *facts(analysis.groups)]]:
            page.add_table(table)
        page.add_text("h2", "Figures")
        drawn = (_pictures_of(test, analysis) if test else {}) | analysis.pictures(best)
        if gap:
            drawn["The intensity in the gap, given the points round it."] = analysis.picture(
                "gap", gap.plot
            )
        page.add_figures(drawn | _residuals(best, analysis, arguments["covariates"]))
    estimates = {"parameter": names, "estimate": values, "lower": lows, "upper": highs}
    files: dict[str, Any] = {"fit.csv": estimates}
    if whole:
        files["gap.csv"] = gap._table() if gap else {"count": [], "probability": []}
    results |= {"intervals": intervals, "others": list(map(_described, fits[1:])), "envelope": None}
    if comparison and options.family == "all":
        files["families.csv"] = comparison._table()
    if test is not None:
        files["envelope.csv"] = test._table()
        results["envelope"] = {"p_value": test.p_value, **files["envelope.csv"]}
    words = [aligned(facts(analysis.groups)), headline, *map(aligned, tables), *remarks]
    return analysis.finish(results, "\n\n".join(words), page, files)


def _check_simulations(options: argparse.Namespace, statistics: list[str]) -> None:
    """Refuse wrong options before the fit, since what fails after it only gets a note."""
    for name in statistics:
        checks.choice("statistic", name, NAMES)
    if options.bootstrap:
        checked_refits(options.level, options.bootstrap)
    if options.envelope:
        checked_sizes(options.level, outer=options.outer, inner=options.inner)


def _trend_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `fit` that say how the intensity varies."""
    covariates = {}
    for text in options.covariate or ():
        name, equals, file = text.partition("=")
        if not (name and equals and file) or name in covariates:
            raise InputError(
                f"--covariate {text!r} is not valid: pass NAME=FILE, once for each name."
            )
        covariates[name] = _raster(file)
    known = options.intensity and _raster(options.intensity)
    return {"trend": options.trend, "covariates": covariates, "intensity": known}


def _raster(text: str) -> Raster:
    file, _, column = (text, "", None) if os.path.exists(text) else text.rpartition(":")
    return read_raster(file or text, column=column if file else None)


def _identity(arguments: dict[str, Any]) -> Record:
    def digest(raster: Raster) -> str:
        return hashlib.sha256(raster.values.tobytes() + repr(raster).encode()).hexdigest()

    settings = {
        "trend": arguments["trend"],
        "covariates": {name: digest(raster) for name, raster in arguments["covariates"].items()},
        "intensity": arguments["intensity"] and digest(arguments["intensity"]),
    }
    return {name: value for name, value in settings.items() if value}


def _fits(analysis: Analysis, arguments: dict[str, Any]) -> list[Fit]:
    """Fit the families, the best first. Under "all", one that cannot be fitted only gets a note."""
    options, patterns = analysis.options, analysis.patterns
    is_all = options.family == "all"
    names = [name.strip().lower() for name in options.family.split(",")]
    if is_all:
        # Poisson is first, so that a mistake that all share stops the command.
        is_plane = analysis.groups[0].window.d == 2 and not analysis.groups[0].periodic
        skipped = ["poisson"] if is_plane else ["poisson", "ginibre"]
        names = ["poisson", *(name for name in FITTED if name not in skipped)]
        names = [
            name for name in names if FITTED[name].repulsion == "alpha" or not options.multitype
        ]
    families = [FITTED[checks.choice("family", name, [*FITTED])] for name in names]
    if len(families) > 1 and options.method != "likelihood":
        raise InputError("families are compared by AIC, which needs --method likelihood: name one.")
    held = {name: value for name in _HELD if (value := getattr(options, name)) is not None}
    for name in held:
        if not any(name in family.parameters() for family in families):
            raise InputError(f"--{name} means nothing to {options.family}: leave it out.")
    fits: list[Fit] = []
    common = {"method": options.method, "r_max": options.r_max, **arguments}
    common |= {name: getattr(options, name) for name in _FORMS}
    for family in families:
        fixed = {name: value for name, value in held.items() if name in family.parameters()}
        part = family.__name__ if is_all and fits else None
        with analysis.noting(part, family.__name__ if families[1:] else ""):
            result = fit(patterns, family, **common, **fixed)
            if families[1:] and result.aic is None:
                raise InputError(
                    f"the likelihood of {family.__name__} is out of reach for these data, so it "
                    "has no AIC: fit that family alone."
                )
            fits.append(result)
    return compare(fits).fits if fits[1:] else fits


def _described(result: Fit) -> Record:
    record: Record = {"model": described(result.model)}
    names = ["method", "at_bound", "at_poisson", "log_likelihood", "likelihood_error", "aic"]
    names.append("over_poisson")
    if result.model.thinnings:
        record["base"] = described(result.model.base)
        names = ["coefficients", *names, "filled", "trend_error"]
    return record | {name: getattr(result, name) for name in names}


def _remarks(result: Fit) -> list[str]:
    remarks = []
    if result.at_bound:
        remarks.append(
            "The fit is at the bound: no model of this family is more repulsive, and the data may "
            "be. The interval takes the model as true."
        )
    if result.at_poisson and not result.model.base.is_poisson:
        remarks.append("The fit is at Poisson: its repulsion is too weak to show in these data.")
    remarks += [
        f"{share:.2%} of the window has no value of {name}, and took the nearest pixel's."
        for name, share in result.filled.items()
    ]
    return remarks


def _verdict(test: Envelope) -> str:
    verb = "rejects" if test.p_value <= 1 - test.level + 1e-12 else "does not reject"
    return (
        f"The two-stage envelope test of {test._names[1]} {verb} the model: "
        f"p = {test.p_value:.2g}, from {test.info['outer']:,} refits with "
        f"{test.info['replicates']:,} simulations each."
    )


def _pictures_of(test: Envelope, analysis: Analysis) -> dict[str, bytes]:
    if not test.parts:
        return {_verdict(test): analysis.picture("envelope", test.plot)}
    return {
        f"The envelope test's {part._names[1]}.": analysis.picture(f"envelope {name}", part.plot)
        for name, part in test.parts.items()
    }


def _residuals(result: Fit, analysis: Analysis, covariates: dict[str, Raster]) -> dict[str, bytes]:
    """Return the map of the first window's residuals, and their curves by what a trend names."""
    drawn, first, options = {}, analysis.groups[0], analysis.options
    if len(first) <= _MOST_MAPPED[0] and len(first.points) <= _MOST_MAPPED[1]:
        with analysis.noting("the plot of residuals"):
            residuals = result.residuals()
            if first.window.d < 3:
                caption = "Residuals. Red parts have more points than the model expects."
                drawn[caption] = analysis.picture("residuals", residuals.plot)
            named = {name: name for name in axis_names(first.window.d)} | covariates
            used = re.findall(r"\w+", options.trend or "") if options.bootstrap else []
            for name in sorted(named.keys() & used):
                source = named[name]
                if isinstance(source, str) or not source.levels:
                    curve = replace(
                        residuals.by(source, replicates=19, rng=options.seed), name=name
                    )
                    drawn[f"Residuals up to each value of {name}."] = analysis.picture(
                        f"residuals {name}", curve.plot
                    )
    return drawn


def _unit_of(parameter: str, analysis: Analysis) -> str:
    window = analysis.groups[0].window
    unit = symbol_of(window.unit) if window.unit else "unit"
    units = {"rho": f"per {unit}{POWERS[window.d - 1]}", "alpha": unit, "angle": "radians"}
    return units.get(parameter.partition("[")[0], "")
