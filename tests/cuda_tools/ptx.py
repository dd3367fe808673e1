"""Reading kernels out of PTX: their parameters, and their blocks in the order a warp runs them."""

import re
from dataclasses import dataclass, field
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import coo_array, csgraph


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: str  # "record", "f64" or "u64"
    size: int
    alignment: int


@dataclass
class Block:
    """Straight code. Lanes whose `guard` holds then go to `target`, and others to `follower`."""

    instructions: list[tuple[str, list[str]]] = field(default_factory=list)
    guard: str | None = None
    target: str | None = None
    follower: str | None = None

    @property
    def successors(self):
        return [label for label in (self.target, self.follower) if label]


@dataclass(frozen=True)
class Kernel:
    parameters: list[Parameter]
    shared: dict[str, int]
    blocks: dict[str, Block]


def kernels_in(text):
    text = re.sub(r"//.*", "", text)
    entries = re.findall(r"\.entry (\w+)\((.*?)\).*?^\{(.*?)^\}", text, re.DOTALL | re.MULTILINE)
    return {
        name: Kernel(
            [_parameter(line) for line in parameters.split(",")],
            {name: int(size) for name, size in re.findall(r"\.shared .* (\w+)\[(\d+)]", body)},
            _blocks(body),
        )
        for name, parameters, body in entries
    }


def _parameter(line):
    if record := re.search(r"\.align (\d+) \.b8 (\w+)\[(\d+)]", line):
        return Parameter(record[2], "record", int(record[3]), int(record[1]))
    kind, bits = re.search(r"\.param \.([a-z])(\d+)", line).groups()
    return Parameter(
        line.split()[-1], kind.replace("b", "u") + bits, int(bits) // 8, int(bits) // 8
    )


def _blocks(body):
    blocks = {"entry": (block := Block())}

    def start(label, reached):
        block.follower = label if reached else None
        return blocks.setdefault(label, Block())

    reached = True
    for statement in re.findall(r"^\s*(?:\{ )?(\$\w+:|[@a-z].*?;)", body, re.MULTILINE):
        if statement.endswith(":"):
            block, reached = start(statement[:-1], reached), True
            continue
        guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?(\S+?)(?:\s+(.*))?;", statement).groups()
        operands = re.findall(r"\{.*?}|[^,\s]+", rest or "")
        if opcode.startswith("bra"):
            block.guard, block.target = guard, operands[0]
        if opcode.startswith(("bra", "ret")):
            block, reached = start(f"after {len(blocks)}", guard is not None), guard is not None
        else:
            assert guard is None, statement
            block.instructions.append((opcode, operands))
    return blocks


def running_order(blocks):
    """Labels in an order that keeps each loop together, followed by ("again", its first label).

    A warp always runs the earliest place that holds a lane. So lanes that part meet again as soon
    as the code's structure allows, as the assembler arranges for them to.
    """
    reachable, stack = {}, ["entry"]
    while stack:
        label = stack.pop()
        if label not in reachable:
            reachable[label] = blocks[label].successors
            stack += reachable[label]
    return _ordered(reachable)


def _ordered(graph):
    labels = list(graph)
    index = {label: i for i, label in enumerate(labels)}
    edges = [(index[a], index[b]) for a in labels for b in graph[a]]
    matrix = coo_array(
        (np.ones(len(edges)), np.reshape(edges, (-1, 2)).T.astype(int)), (len(labels),) * 2
    )
    part = csgraph.connected_components(matrix, connection="strong")[1]
    before = {p: set() for p in part}
    for a, b in edges:
        before[part[b]] |= {part[a]} - {part[b]}

    order = []
    for p in TopologicalSorter(before).static_order():
        members = [label for label in labels if part[index[label]] == p]
        head = members[0]  # the search reached it first, so the loop is entered there
        if len(members) == 1 and head not in graph[head]:
            order.append(head)
        else:
            inner = {a: [b for b in graph[a] if b in members[1:]] for a in members}
            order += [*_ordered(inner), ("again", head)]
    return order
