"""The starter instance that `bmtd init` writes."""

from pathlib import Path

from bmtd.core.errors import InputError
from bmtd.instance.catalogue import INSTANCE_FILE, instances_folder
from bmtd.io.output.files import check_writable, write_atomically


def init_instance(folder: str | Path) -> Path:
    """Write a small commented instance with its tables, and return its file. Nothing is overwritten."""
    folder, starter = Path(folder), instances_folder() / "starter"
    copies = {folder / path.relative_to(starter): path for path in sorted(starter.rglob("*.*"))}
    check_writable(folder)
    if taken := [target for target in copies if target.exists() or target.is_symlink()]:
        raise InputError(*(f"{target}: is there already, so nothing was written." for target in taken))
    for parent in {target.parent for target in copies}:
        check_writable(parent)
    for target, source in copies.items():
        write_atomically(target, source.read_bytes())
    return folder / INSTANCE_FILE
