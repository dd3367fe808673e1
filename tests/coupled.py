"""The calls that draw patterns, asking for coupling even where "auto" would be spectral."""

import gpudpp as dpp


def _with_method(model, options):
    is_conditioned = options.get("given") is not None or options.get("count") is not None
    if not isinstance(model, dpp.Model) or not model.base.has_scale_mixture or is_conditioned:
        return options
    return {"method": "sweep" if options.get("backend") == "numpy" else "lazy"} | options


def sample(model, *arguments, **options):
    return dpp.sample(model, *arguments, **_with_method(model, options))


def stream(model, *arguments, **options):
    return dpp.stream(model, *arguments, **_with_method(model, options))


def study(model, *arguments, **options):
    return dpp.study(model, *arguments, **_with_method(model, options))


def sample_to(path, model, *arguments, **options):
    return dpp.sample_to(path, model, *arguments, **_with_method(model, options))
