"""gpudpp fit"""

import argparse
from typing import Any

from gpudpp._cli import options as shared
from gpudpp._cli.analysis import Analysis, add_options, aligned
from gpudpp._core import checks
from gpudpp._core.errors import InputError
from gpudpp._files import record as records, report
from gpudpp._inference.envelopes import Envelope, checked_sizes, envelope
from gpudpp._inference.fitting import FITTED, METHODS, Fit, checked_refits, fit
from gpudpp._statistics.functions import NAMES

HELP = "Fit a DPP to a file of points, with intervals, and test the fit."

_HELD = [
    name for name in shared.PARAMETERS if name not in ("d", *(f.repulsion for f in FITTED.values()))
]
_TEST = ("statistic", "outer", "inner")


def describe(parser: argparse.ArgumentParser) -> None:
    add_options(parser)
    group = parser.add_argument_group("fit")
    group.add_argument(
        "--family",
        default="gaussian",
        help=f"{', '.join(FITTED)}; or several with commas, to take the one of lowest AIC",
    )
    group.add_argument("--method", default=METHODS[0], help=", ".join(METHODS))
    for name in _HELD:
        group.add_argument(f"--{name}", type=float, help="hold this parameter (default: fit it)")
    group.add_argument("--r-max", type=float, help="longest distance of a contrast")
    shared.add(group, "--bootstrap", shared.number, 199, "refits for the intervals, or 0")
    shared.add(group, "--level", float, 0.95, "of intervals and envelope")
    shared.add(group, "--seed", shared.seed, 0, "of the simulations")
    group = parser.add_argument_group("test")
    group.add_argument("--envelope", action="store_true", help="run the two-stage envelope test")
    shared.add(group, "--statistic", str, "l", ", ".join(NAMES))
    shared.add(group, "--outer", shared.number, 99, "refits")
    shared.add(group, "--inner", shared.number, 199, "simulations of each")


def run(options: argparse.Namespace) -> int:
    names = ("family", "method", *_HELD, "r_max", "bootstrap", "level", "envelope", *_TEST)
    settings = {name: getattr(options, name) for name in names} | {"seed": str(options.seed)}
    checks.choice("statistic", options.statistic.lower(), NAMES)
    _check_simulations(options)
    analysis = Analysis.started("fit", options, settings)
    with analysis.noting():
        fits = _fits(analysis)
    best = fits[0]
    remarks = _remarks(best)
    intervals, test = {}, None
    if options.bootstrap:
        with analysis.noting("the interval"):
            intervals = best.interval(options.level, replicates=options.bootstrap, rng=options.seed)
    if options.envelope:
        with analysis.noting("the envelope test"):
            same = {name: getattr(options, name) for name in (*_TEST, "level", "workers")}
            test = envelope(best.patterns, best, rng=options.seed, **same)
            remarks.append(_verdict(test))

    bounds = {name: intervals.get(name, (None, None)) for name in best.parameters}
    rows = [["parameter", "estimate", f"{100 * options.level:g}% interval" if intervals else ""]]
    for name, value in best.parameters.items():
        rows.append(
            [name, f"{value:.5g}", "{:.4g} to {:.4g}".format(*bounds[name]) if intervals else ""]
        )
    ranking = [["family", "log likelihood", "AIC"]] + [
        [type(own.model).__name__, f"{own.log_likelihood:.2f}", f"{own.aic:.2f}"]
        for own in fits
        if own.aic is not None
    ]
    headline = f"{type(best.model).__name__} DPP, fitted by {best.method}"
    tables = [rows, ranking] if len(ranking) > 1 else [rows]

    page = None
    if options.out is not None:
        analysis.estimate(["l", "pcf", "g", "f"])
        page = analysis.page("Fit to")
        _fill(page, headline, remarks, [*tables, [["data", ""], *analysis.facts()]])
        tested = {} if test is None else {_verdict(test): report.picture(test.plot)}
        page.add_figures(tested | analysis.pictures(best.model))
    low, high = zip(*bounds.values(), strict=True) if bounds else ((), ())
    files: dict[str, Any] = {
        "fit.csv": {
            "parameter": list(bounds),
            "estimate": list(best.parameters.values()),
            "lower": low,
            "upper": high,
        }
    }
    found = _described(best) | {
        "intervals": intervals,
        "others": list(map(_described, fits[1:])),
        "envelope": None,
    }
    if test is not None:
        files["envelope.csv"] = {
            name: getattr(test, name) for name in ("r", "observed", "central", "lower", "upper")
        }
        found["envelope"] = {"p_value": test.p_value, **files["envelope.csv"]}
    words = "\n\n".join([aligned(analysis.facts()), headline, *map(aligned, tables), *remarks])
    return analysis.finish(found, words, page, files)


def _check_simulations(options: argparse.Namespace) -> None:
    """Before the fit, since what fails after it only gets a note."""
    if options.bootstrap:
        checked_refits(options.level, options.bootstrap)
    if options.envelope:
        checked_sizes(options.level, outer=options.outer, inner=options.inner)


def _fits(analysis: Analysis) -> list[Fit]:
    """The best comes first."""
    options = analysis.options
    names = [name.strip().lower() for name in options.family.split(",")]
    families = [FITTED[checks.choice("family", name, list(FITTED))] for name in names]
    if len(families) > 1 and options.method != "likelihood":
        raise InputError("families are compared by AIC, which needs --method likelihood: name one.")
    held = {name: value for name in _HELD if (value := getattr(options, name)) is not None}
    for name in held:
        if not any(name in family.parameters() for family in families):
            raise InputError(f"--{name} means nothing to {options.family}: leave it out.")
    fits = []
    for family in families:
        own = {name: value for name, value in held.items() if name in family.parameters()}
        fits.append(
            fit(analysis.patterns, family, method=options.method, r_max=options.r_max, **own)
        )
    return sorted(fits, key=lambda result: result.aic or 0)


def _described(result: Fit) -> records.Record:
    names = ("method", "at_bound", "at_poisson", "log_likelihood", "likelihood_error", "aic")
    return {"model": records.described(result.model)} | {
        name: getattr(result, name) for name in names
    }


def _remarks(result: Fit) -> list[str]:
    remarks = []
    if result.at_bound:
        remarks.append(
            "The fit is at the bound: no model of this family is more repulsive, and the data may "
            "be. The interval takes the model as true."
        )
    if result.at_poisson:
        remarks.append("The fit is at Poisson: its repulsion is too weak to show in these data.")
    if (error := result.likelihood_error or 0) > 1:
        remarks.append(
            f"The log likelihood may be off by {error:.2g} in this window, and the AIC by twice "
            "that."
        )
    return remarks


def _verdict(test: Envelope) -> str:
    verb = "rejects" if test.p_value <= 1 - test.level + 1e-12 else "does not reject"
    return (
        f"The two-stage envelope test of {test._names[1]} {verb} the model: "
        f"p = {test.p_value:.2g}, from {test.info['outer']:,} refits with "
        f"{test.info['replicates']:,} simulations each."
    )


def _fill(
    page: report.Page, headline: str, remarks: list[str], tables: list[list[list[str]]]
) -> None:
    page.add_text("h2", headline)
    for remark in remarks:
        page.add_text("p", remark)
    for table in tables:
        page.add_table(table)
    page.add_text("h2", "Figures")
