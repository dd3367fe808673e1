"""The PTX instructions that the kernels use, each as a function on the 32 lanes of a warp."""

import operator
import re

import numpy as np

LANES = 32
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_SAME_TYPE = {
    "mov": lambda a: a,
    "cvta": lambda a: a,  # all memory is one space here
    "abs": np.abs,
    "neg": np.negative,
    "not": np.invert,
    "sqrt": np.sqrt,
    "rcp": lambda a: 1 / a,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "mad": lambda a, b, c: a * b + c,
    "div": lambda a, b: a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b,
    "rem": np.fmod,
    "min": np.fmin,
    "max": np.fmax,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "popc": np.bitwise_count,
    "brev": lambda a: np.array([int(f"{x:032b}"[::-1], 2) for x in a]),
    "bfind": lambda a: np.array([32 - int(x).bit_length() if x else -1 for x in a]),
    "prmt": lambda a, b, c: sum(
        ((a + (b.astype("u8") << 32)) >> 8 * (c >> 4 * i & 7) & 255) << 8 * i for i in range(4)
    ),
}


def dtype_of(name):
    return np.dtype(
        bool if name == "pred" else f"{'uuif'['busf'.index(name[0])]}{int(name[1:]) // 8}"
    )


class Registers:
    def __init__(self, symbols):
        self.symbols, self.values = symbols, {}

    def stored(self, name):
        kinds = {"p": "?", "rs": "u2", "r": "u4", "tid.x": "u4", "ctaid.x": "u4"}
        kind = kinds.get(name.strip("%0123456789"), "u8")
        return self.values.setdefault(name, np.full(LANES, -1).astype(kind))

    def operand(self, name, dtype):
        """A live view of a register, or a constant. A narrower type sees the low bits."""
        if name.startswith("%"):
            stored = self.stored(name)
            return stored.view(dtype)[:: stored.itemsize // dtype.itemsize]
        if name.startswith("0d"):
            return np.full(LANES, int(name[2:], 16), "u8").view(dtype)
        number = self.symbols[name] if name in self.symbols else int(name.rstrip("U"), 0)
        return np.full(LANES, number % 2**64, "u8").astype(dtype)

    def result(self, name, dtype):
        """The whole register, so that a narrower result is extended as its type says."""
        stored = self.stored(name)
        return stored.view(f"{dtype.kind}{stored.itemsize}")


def instruction(opcode, operands, registers, memory):
    """A function that runs this instruction on the lanes of a mask."""
    name, *parts = opcode.split(".")
    types = [dtype_of(part) for part in parts if re.fullmatch(r"pred|[busf]\d+", part)]
    if name in ("ld", "st", "atom"):
        return _access(name, parts, operands, types[0], registers, memory)

    kind, shift = types[-1], np.dtype("u4")
    result, inputs = kind, [kind] * 4
    if name == "setp":
        result, compare, unordered = np.dtype(bool), _COMPARISONS[parts[0][:2]], parts[0][2:] == "u"
        function = (lambda a, b: compare(a, b) | np.isnan(a + b)) if unordered else compare
    elif name == "selp":
        inputs, function = [kind, kind, np.dtype(bool)], lambda a, b, c: np.where(c, a, b)
    elif name == "cvt":
        result, function = types[0], lambda a: a.astype(types[0])
    elif name in ("shl", "shr"):
        move = np.left_shift if name == "shl" else np.right_shift
        inputs, function = [kind, shift], lambda a, b: move(a, b.astype(kind))
    elif name in ("bfe", "bfi"):
        assert kind.kind == "u", opcode
        inputs = [kind] * (len(operands) - 3) + [shift, shift]
        function = _extracted if name == "bfe" else _inserted
    elif name in ("mul", "mad") and "wide" in parts:
        result = np.dtype(f"{kind.kind}{2 * kind.itemsize}")
        inputs, function = [kind, kind, result], lambda a, b, c=0: a.astype(result) * b + c
    else:
        assert "hi" not in parts, opcode
        function = _SAME_TYPE[name]
    target = registers.result(operands[0], result)
    values = [registers.operand(*pair) for pair in zip(operands[1:], inputs, strict=False)]
    return lambda mask: np.copyto(target, function(*values), "unsafe", mask)


def _extracted(value, start, length):
    return value >> start & ~(~np.zeros_like(value) << length)


def _inserted(bits, value, start, length):
    field = ~(~np.zeros_like(value) << length) << start
    return value & ~field | bits << start & field


def _access(name, parts, operands, kind, registers, memory):
    place, data = operands[:2] if name == "st" else operands[1::-1]
    base, _, offset = place.strip("[]").partition("+")
    wide = not base.startswith("%") or registers.stored(base).itemsize == 8
    base, offset = registers.operand(base, np.dtype("i8" if wide else "u4")), int(offset or 0)
    view = registers.operand if name == "st" else registers.result
    items = [view(item, kind) for item in re.findall(r"[^{},\s]+", data)]
    cells, is_parameter = memory.bytes.view(kind), "param" in parts

    def cells_of(mask):
        addresses = base[mask] + offset
        if not is_parameter:
            memory.touch(addresses, kind.itemsize * len(items))
        return addresses // kind.itemsize

    def load(mask):
        first = cells_of(mask)
        for i, item in enumerate(items):
            item[mask] = cells[first + i]

    def store(mask):
        first = cells_of(mask)
        for i, item in enumerate(items):
            cells[first + i] = item[mask]

    def add(mask):
        for lane, cell in zip(np.flatnonzero(mask), cells_of(mask), strict=True):
            items[0][lane], cells[cell] = cells[cell], cells[cell] + amount[lane]

    if name == "atom":
        assert "add" in parts, parts
        amount = registers.operand(operands[2], kind)
    return {"ld": load, "st": store, "atom": add}[name]
