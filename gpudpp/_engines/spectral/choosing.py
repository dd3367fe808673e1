"""Choosing the modes of a batch of patterns on the host."""

from dataclasses import dataclass

import numpy as np

from gpudpp._core.records import TYPES, Record
from gpudpp._core.types import Floats
from gpudpp._engines.spectral.tables import padded, tables_of
from gpudpp._native import Stop, choose_modes
from gpudpp._spectra.basis import draws_of
from gpudpp._spectra.given_modes import too_unlikely
from gpudpp._spectra.mode_law import ModeLaw


@dataclass(frozen=True)
class Choices:
    records: Record  # a Choice for each pattern
    modes: Floats  # end to end, in three columns or one for each axis


def choose(law: ModeLaw, key: int, replicates: range, stop: Stop) -> Choices:
    tables, records = tables_of(law), np.zeros(len(replicates), TYPES["Choice"])
    if tables is not None and tables.chooses:
        largest = law.for_given.largest if law.for_given else 0.0
        arguments = tables.in_disc, tables.whitening, largest, replicates.start
        fields = tables.on_host(key=key)
        if law.for_given is None:
            fields["given_count"] = 0
        modes = choose_modes(fields.tobytes(), *arguments, records.view(np.uint8), stop)
        if modes is None:
            raise too_unlikely()
        stop.check()
        return Choices(records, modes.reshape(-1, 3))

    chosen = []
    for row, replicate in enumerate(replicates):
        chosen.append(
            drawn_modes := law.modes_of(replicate, draws := draws_of(key, replicate), stop)
        )
        state = draws.bit_generator.state
        drawn = 4 * (int(state["state"]["counter"][0]) - 1) + state["buffer_pos"]
        records[row] = drawn, law.basis.ceiling(drawn_modes), len(drawn_modes)
    return Choices(records, padded(np.concatenate(chosen)))
