"""`python -m tests.simulation SEED` replays a case; `FIRST END` runs a batch."""

import sys
from pprint import pprint

from tests.simulation.cases import draw_case
from tests.simulation.simulate import simulate

if len(sys.argv) == 2:
    pprint(draw_case(int(sys.argv[1])))
    print(simulate(int(sys.argv[1])).model_dump_json(indent=2))
else:
    seeds, failures = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        try:
            simulate(seed)
        except AssertionError as failure:
            failures += 1
            print(failure, flush=True)
    print(f"{failures} of {len(seeds)} cases failed")
    sys.exit(bool(failures))
