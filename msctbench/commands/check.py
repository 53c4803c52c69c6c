"""`msctbench check`."""

from collections.abc import Sequence

from msctbench.commands.options import parser_for
from msctbench.terminal import printable


def main(arguments: Sequence[str]) -> int:
    parser = parser_for("check", "It runs the solver on five small problems.")
    parser.add_argument("solver", help="the name of its YAML file, as for `run solver=`")
    parser.add_argument("overrides", nargs="*", metavar="solver.option=value")
    parser.add_argument(
        "--config-dir", metavar="DIR", help="the folder that holds solver/NAME.yaml"
    )
    options = parser.parse_intermixed_args(arguments)

    from msctbench.bench.config.compose import compose_job
    from msctbench.bench.run.solver_check import check_solver

    job = compose_job(
        [f"solver={options.solver.removeprefix('solver=')}", *options.overrides], options.config_dir
    )
    faults = check_solver(job.solver())
    print(printable("\n".join(faults) or f"{job.name} passes every check."))
    return int(bool(faults))
