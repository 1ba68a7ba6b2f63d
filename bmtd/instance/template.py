"""The instances that `bmtd init` writes: an example with its tables, or a draft for the user's own."""

from pathlib import Path

from bmtd.core.errors import InputError, suggestion
from bmtd.instance.catalogue import INSTANCE_FILE, examples
from bmtd.instance.drafting.writing import draft
from bmtd.io.output.files import check_writable, write_atomically


def init_instance(
    folder: str | Path, *, example: str | None = None, source: str | Path | None = None
) -> Path:
    """Write an instance to edit, and return its file. Nothing is overwritten.

    Args:
        example: "starter", the default, is a small commented instance, and "carrier" a simulated carrier's
            exports. Their tables are written too.
        source: In place of an example: a folder of tables, for which an instance file is drafted.
    """
    folder = Path(folder)
    if source is None:
        files = _example(example or "starter")
    elif example is None:
        files = draft(Path(source), folder)
    else:
        raise InputError("Give either an example or a folder to draft from, not both.")
    targets = {folder / name: content for name, content in files.items()}
    if taken := [target for target in targets if target.exists() or target.is_symlink()]:
        raise InputError(*(f"{target}: is there already, so nothing was written." for target in taken))
    for parent in sorted({target.parent for target in targets}):
        check_writable(parent)
    for target, content in targets.items():
        write_atomically(target, content)
    return folder / INSTANCE_FILE


def _example(name: str) -> dict[Path, bytes]:
    if name not in (known := examples()):
        raise InputError(
            f'There is no example "{name}". Choose from {", ".join(known)}.{suggestion(name, known)}'
        )
    return {path.relative_to(known[name]): path.read_bytes() for path in sorted(known[name].rglob("*.*"))}
