"""The name of the machine, which decides whose seconds are compared."""

import pytest

from msctbench.bench.provenance.environment import name_in_cpuinfo

CPUINFO = "processor\t: 0\ncpu family\t: {}\nmodel\t\t: {}\nmodel name\t: {}\npower management:\n\n"


@pytest.mark.parametrize(
    ("name", "family", "model", "expected"),
    [
        ("AMD EPYC", 23, 1, "AMD EPYC (family 23, model 1)"),
        ("AMD EPYC", 26, 2, "AMD EPYC (family 26, model 2)"),
        ("AMD EPYC 7763 64-Core Processor", 25, 1, "AMD EPYC 7763 64-Core Processor"),
    ],
)
def test_cpus_that_a_virtual_machine_names_alike_are_told_apart(name, family, model, expected):
    assert name_in_cpuinfo(2 * CPUINFO.format(family, model, name)) == expected


def test_a_cpu_without_a_family_keeps_its_name():
    assert name_in_cpuinfo("model name\t: Loongson\n") == "Loongson"
