"""The oldest environment really has the lower bounds: a resolver would quietly lift a false one."""

from importlib import metadata

from packaging.requirements import Requirement
from packaging.version import Version

# Tools, and Ray, whose tests take too long to run twice.
NOT_RUN = ("dev", "docs", "ray")


def test_each_requirement_is_installed_at_its_lower_bound():
    extras = set(metadata.metadata("streamuq").get_all("Provides-Extra")) - set(NOT_RUN)
    stated = {
        each.name: [Version(bound.version) for bound in each.specifier if bound.operator == ">="]
        for each in map(Requirement, metadata.requires("streamuq"))
        if not each.marker or any(each.marker.evaluate({"extra": extra}) for extra in extras)
    }
    assert {name: [Version(metadata.version(name))] for name in stated} == stated
