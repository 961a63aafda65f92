"""Run the parts of the benchmark that were asked for, and save each as it ends."""

import sys
import time
import traceback

from bench.arguments import parse_arguments
from bench.cases import CASES
from bench.comparison import compare, prepare_case
from bench.output.case_tables import case_tables
from bench.output.folder import save
from bench.output.part import Part
from bench.settings import Settings
from bench.studies.catalogue import STUDIES


def main() -> int:
    names, settings = parse_arguments(sys.argv[1:])
    faults = []
    for name in names:
        print(f"== {name}", file=sys.stderr)
        started = time.monotonic()
        try:
            if settings.prepare:
                STUDIES[name].prepare(settings) if name in STUDIES else prepare_case(name, settings)
                continue
            part = STUDIES[name].run(settings) if name in STUDIES else _run_case(name, settings)
        except Exception:  # noqa: BLE001 (one broken part must not cost the rest of a long run)
            traceback.print_exc()
            faults.append(f"{name}: failed; its error is above")
            continue
        print(part.markdown, flush=True)
        save(settings.out, name, part, settings.cores)
        print(f"saved in {settings.out} after {time.monotonic() - started:.0f} s", file=sys.stderr)
        if part.fault:
            faults.append(f"{name}: {part.fault}")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


def _run_case(name: str, settings: Settings) -> Part:
    comparison = compare(CASES[name], settings)
    fault = None if comparison.kept_promise else "nearjoin's result differs from the exact answer"
    return Part(comparison, case_tables([comparison]), fault)


if __name__ == "__main__":
    sys.exit(main())
