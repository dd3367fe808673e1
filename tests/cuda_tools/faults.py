"""Faults that tests plant in the kernels, to show that a check would catch them.

Every emulated build holds them all, each behind a switch, so that a fault costs no build.
"""

from gpudpp._engines.devices import kernels

# Each fault replaces some text of the kernels. FAULT is true while it is switched on.
EDITS = {
    "a missing barrier": {"__syncthreads();  // this row is whole": "if (!FAULT) __syncthreads();"},
    "a barrier that one lane skips": {
        "__syncthreads();  // every distance": "if (!FAULT || threadIdx.x) __syncthreads();  //"
    },
    "a flag that is set without an atomic": {
        "const u32 shift = 8 * (event % 4);": """const u32 shift = 8 * (event % 4);
        if (FAULT) { const u32 had = w.states[event]; w.states[event] = had | flag; return had; }"""
    },
    "replicates share an outcome": {"outcomes[index]": "outcomes[FAULT ? 0 : index]"},
    "no guard on the last block": {
        "if (row >= rows) return;": "if (!FAULT && row >= rows) return;"
    },
    "coarse times": {
        "event_at(birth, float(label.last_death), spot)": (
            "event_at(birth, coarse(label.last_death, FAULT), spot)"
        ),
        "birth_of(label.last_death, life)": "coarse(birth_of(label.last_death, life), FAULT)",
        "{float(label.last_death),": "{coarse(label.last_death, FAULT && label.last_death <= 0),",
    },
    "doubtful depths": {"slop = model.narrow.slop;": "slop = FAULT ? 0.3f : model.narrow.slop;"},
    "no pivots": {"pivot > Entries::least ?": "pivot > Entries::least && !FAULT ?"},
    "a wrong intensity": {"margin -= effect,": "margin -= FAULT ? effect / 2 : effect,"},
    "a wrong reflection": {"-1 / (length *": "(FAULT ? -0.7 : -1) / (length *"},
    "a wrong edge correction": {"return 2 / sum;": "return (FAULT ? 2.01 : 2) / sum;"},
}

_PREAMBLE = """
extern "C" { int planted_fault; }
inline float coarse(double time, bool is_on) { return is_on ? floorf(8 * time) / 8 : float(time); }
"""


def with_faults(code):
    for number, edits in enumerate(EDITS.values(), 1):
        for text, replacement in edits.items():
            code = code.replace(text, replacement.replace("FAULT", f"(planted_fault == {number})"))
    return _PREAMBLE + code


def number_of(fault):
    """Return what `planted_fault` must hold to switch this fault on. None switches all off."""
    if fault is None:
        return 0
    sources = "".join(path.read_text() for path in kernels.SOURCES.glob("**/*.[ch][up]*"))
    assert all(text in sources for text in EDITS[fault]), f"{fault} no longer fits the kernels"
    return 1 + list(EDITS).index(fault)
