"""From a model and options to patterns: the choice of engine, `sample` and `trace`."""
