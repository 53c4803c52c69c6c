"""Writes the list of the benchmark's problems with their checksums. It needs the patients.

python benchmarks/freeze.py             check that this machine simulates the frozen problems
python benchmarks/freeze.py --version 2 freeze today's problems as that version
"""

import argparse
import json
import sys

from msctbench.bench.config.job import Job
from msctbench.bench.exchange import benchmark
from msctbench.bench.provenance.signature import same_problem, signature_of
from msctbench.files.atomic import write_text


def problem_of(job: Job) -> benchmark.Problem:
    case = job.case()
    assert case.origin is not None
    return benchmark.Problem(
        scanner=job.config["spectrum"]["name"],
        truth=case.origin.truth,
        held_out=case.origin.held_out,
        patient=case.origin.patient,
        seed=job.config["seed"],
        materials=len(case.scan.materials),
        signature=signature_of(case),
    )


def check() -> int:
    changed = []
    for form in benchmark.forms().values():
        jobs = benchmark.ranked_jobs(form.name)
        changed += sorted(jobs.keys() ^ form.problems.keys())
        for name in jobs.keys() & form.problems.keys():
            if not same_problem(form.problems[name].signature, signature_of(jobs[name].case())):
                changed.append(name)
    print("\n".join(f"changed: {name}" for name in changed) or "All problems are as frozen.")
    return int(bool(changed))


def freeze(version: int) -> int:
    forms = []
    for form in benchmark.PRESETS:
        jobs = benchmark.ranked_jobs(form).items()
        lines = [f'  "{name}": {json.dumps(vars(problem_of(job)))}' for name, job in jobs]
        forms.append(f' "{form}": {{\n' + ",\n".join(lines) + "\n }")
    head = f'{{"format_version": {benchmark.FORMAT_VERSION}, "version": {version}, "forms": {{\n'
    print(write_text(benchmark.frozen_path(), head + ",\n".join(forms) + "\n}}\n"))
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--version", type=int, help="higher than that of any released benchmark")
    version = parser.parse_args().version
    sys.exit(check() if version is None else freeze(version))
