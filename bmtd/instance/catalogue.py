"""Where the built-in instances and the public benchmark files are found."""

import os
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

from bmtd.core.errors import InputError, suggestion
from bmtd.io.tables.text import nearest_file

INSTANCE_FILE = "instance.toml"  # what a folder stands for

MIRROR = "https://raw.githubusercontent.com/mcroboredo/Hub-Location-Instances/main/"
CHECKSUMS = {
    "CAB25.txt": "01c801279f0997a9f72f363923ff6f8e04dac3cbe4f98cbe7b5d79bf90b35497",
    "AP25.txt": "e3f4413a3c145173936fa68006b8a141674e43835456e42f22ce8ef055cf2eae",
    "AP50.txt": "9f9e23986a1c524bcd9d97f91265aa7fea52f79fedbec6c077d8a6d310efa3f1",
    "AP75.txt": "72cb2124cd227dd18b54c0aa5e98e0f6d61914ebd03928ec53d441eb10ca3fda",
}
_ORLIB = "https://github.com/andreas-ernst/Mathprog-ORlib"
# By name: the file or folder under a data folder, and where a user can get it.
BENCHMARKS = {
    **{file.removesuffix(".txt").lower(): (file, MIRROR + file) for file in CHECKSUMS},
    "cab": ("CAB25.txt", MIRROR + "CAB25.txt"),
    **{f"ap{size}": (f"orlib/ap{size}.txt", _ORLIB) for size in (10, 20, 40, 100, 200)},
    "tr81": ("tr81", "https://github.com/fjzs/turkey_network (cities.csv, distance_km.csv and flow.csv)"),
}


def instances_folder() -> Path:
    """Return the folder of the built-in instances: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "instances" if (package / "instances").is_dir() else package.parent / "instances"


def built_in() -> dict[str, Path]:
    """Return the built-in instances' files by name."""
    files = {path.stem: path for path in instances_folder().glob("*.toml")}
    return dict(
        sorted((files | {name: folder / INSTANCE_FILE for name, folder in examples().items()}).items())
    )


def examples() -> dict[str, Path]:
    """Return the folders of the built-in instances that `bmtd init` can write out, by name."""
    return {path.parent.name: path.parent for path in sorted(instances_folder().glob(f"*/{INSTANCE_FILE}"))}


def find_instance(instance: str | Path) -> Path:
    """Return the file that is meant by a path, a folder with an instance.toml, or a built-in name."""
    path, names = Path(instance), built_in()
    for each in (path, path / INSTANCE_FILE):
        if os.path.isfile(each):  # noqa: PTH113 - unlike Path.is_file, it never raises
            return each
    if (name := str(instance).lower()) in names:
        return names[name]
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{instance}: is a folder with no {INSTANCE_FILE}. Name the instance file.")
    hint = suggestion(name, names) or nearest_file(path)
    raise InputError(f"{instance}: is neither a file nor a built-in instance ({', '.join(names)}).{hint}")


def find_data(name: str) -> Path | None:
    """Return a file from the folder that BMTD_DATA names, or else from the user's cache."""
    folders = [Path(named).expanduser()] if (named := os.environ.get("BMTD_DATA")) else []
    return next((folder / name for folder in (*folders, _cache()) if (folder / name).exists()), None)


def find_benchmark(name: str, locate: Callable[[str], Path]) -> Path:
    """Return a benchmark by name or file: where `locate` puts it if it is there, else in a data folder."""
    file, origin = BENCHMARKS.get(name.lower().removesuffix(".txt"), (name, None))
    beside = locate(name)
    for path in (beside, locate(file)):
        # A folder that only shares a benchmark's name, such as one of results, is not the benchmark.
        if path.is_file() or (path / "cities.csv").is_file() or (path.exists() and origin is None):
            return path
    if found := find_data(file):
        return found
    if origin is None:
        raise InputError(
            f'network.benchmark: "{name}" is neither a file nor one of {", ".join(BENCHMARKS)}.'
            f"{suggestion(name, BENCHMARKS) or nearest_file(beside)}"
        )
    cause = "is not here"
    if file in CHECKSUMS:
        try:
            return _download(file)
        except ValueError:
            cause = "was downloaded with the wrong checksum"
        except OSError as error:
            cause = f"could not be downloaded ({type(error).__name__})"
    raise InputError(
        f"network.benchmark: {file} {cause}. Get it from {origin} and save it as {_cache() / file}, "
        f"or as {file} in a folder that the environment variable BMTD_DATA names."
    )


def _cache() -> Path:
    return user_cache_path("bmtd", appauthor=False)


def _download(file: str) -> Path:
    import pooch

    fetch = pooch.HTTPDownloader(timeout=15)
    return Path(pooch.retrieve(MIRROR + file, f"sha256:{CHECKSUMS[file]}", file, _cache(), downloader=fetch))
