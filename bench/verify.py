"""Try hard to prove the sampler wrong, and end in pass or fail.

    python bench/verify.py [--quick] [--gpu] [PART...]

The whole takes about two hours of processor time. It needs a C++ compiler, and R with spatstat.
--quick takes under a minute, and leaves out spatstat and the sanitizers.
"""

import argparse
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

from evidence import audit, axis_audit, axis_laws, faults, laws, narrow, sanitizers
from threadpoolctl import threadpool_limits

import gpudpp as dpp

PARTS = {
    "audit": audit,
    "narrow": narrow,
    "laws": laws,
    "faults": faults,
    "axis-audit": axis_audit,
    "axis-laws": axis_laws,
    "sanitizers": sanitizers,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--gpu", action="store_true", help="let axis-laws draw on a GPU")
    options = parser.parse_args()
    axis_laws.OPTIONS["backend"] = "auto" if options.gpu else "cpu"
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", dpp.ThinBoxWarning)
    failed = []
    with ThreadPoolExecutor(options.workers) as pool, threadpool_limits(1):
        for name in options.parts or list(PARTS)[: -1 if options.quick else None]:
            print(f"\n## {name}", flush=True)
            failed += [] if PARTS[name].run(pool, options.quick) else [name]
    print(f"\nfail: {', '.join(failed)}" if failed else "\npass")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
