"""Looking at result folders."""

from pathlib import Path


def content(folder):
    """Return every file's content by its name within the folder, hidden ones too."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes().decode("latin-1") for path in files}


def kept_in(message):
    """Return the folder to which a message says that the new files went."""
    return Path(str(message).rpartition("the new files are in ")[2].strip())
