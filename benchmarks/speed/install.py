"""What each dependency of a plain install costs on disk, with the packages that only it needs."""

from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.speed.row import Row

LISTED_MB = 10


def required(package: str) -> set[str]:
    wanted = map(Requirement, metadata.requires(package) or [])
    return {
        canonicalize_name(requirement.name)
        for requirement in wanted
        if not requirement.marker or requirement.marker.evaluate()
    }


def brought(packages: set[str], passed_over: set[str]) -> set[str]:
    """These, and all that they need."""
    more = packages | {name for package in packages for name in required(package) - passed_over}
    return packages if more == packages else brought(more, passed_over)


def size_mb(packages: set[str]) -> float:
    paths = (file.locate() for package in packages for file in metadata.files(package) or [])
    return sum(path.stat().st_size for path in paths if path.exists()) / 1e6


def measure() -> list[Row]:
    direct = required("modewatch")
    everything = brought(direct, set())
    costs_mb = {name: size_mb(everything - brought(direct - {name}, {name})) for name in direct}
    large = sorted((name for name in direct if costs_mb[name] >= LISTED_MB), key=costs_mb.get, reverse=True)
    listed = ", ".join(f"{name} {costs_mb[name]:.0f}" for name in large)
    return [
        Row(f"a plain install's {len(everything)} packages", "", f"{size_mb(everything):.0f} MB", "", listed)
    ]
