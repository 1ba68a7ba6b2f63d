"""Posterior draws, and the file that keeps them: NumPy arrays and JSON in a zip, with no pickle."""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.io.output.files import write_atomically
from bmtd.posterior.hierarchical.blocks import Block
from bmtd.posterior.settings import PosteriorSettings

_FIT_SETTINGS = ("effect_scale", "chains", "warmup", "draws", "fit_seed")


@dataclass(frozen=True, eq=False)
class Draws:
    """One block's posterior. A vector's R-hat and effective sample size are those of its worst entry."""

    values: dict[str, Floats]  # (draw, ...) by parameter
    r_hat: dict[str, float]
    ess: dict[str, float]
    divergences: int


def save_draws(path: Path, draws: dict[str, Draws], blocks: list[Block], options: PosteriorSettings) -> None:
    """Write the draws, with a fingerprint of what they were fitted to."""
    about = {
        "format": FORMAT,
        "data": _fingerprint(blocks),
        "settings": {key: getattr(options, key) for key in _FIT_SETTINGS},
        "blocks": {
            name: {"r_hat": each.r_hat, "ess": each.ess, "divergences": each.divergences}
            for name, each in draws.items()
        },
    }
    arrays = {f"{name}.{key}": value for name, each in draws.items() for key, value in each.values.items()}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, about=json.dumps(about), **arrays)
    write_atomically(path, buffer.getvalue())


def load_draws(path: Path, blocks: list[Block], options: PosteriorSettings) -> dict[str, Draws]:
    """Read saved draws, unless they belong to other data or other settings."""
    way_out = "Name another file in posterior.saved_fit, or delete this one to fit again."
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            check_format(about["format"], str(path))
            if about["data"] != _fingerprint(blocks):
                raise InputError(f"{path}: this fit is of another history, network or covariates. {way_out}")
            for key in _FIT_SETTINGS:
                if (then := about["settings"][key]) != (now := getattr(options, key)):
                    raise InputError(f"{path}: this fit has posterior.{key} = {then}, not {now}. {way_out}")
            return {
                name: Draws(
                    {key.partition(".")[2]: stored[key] for key in stored if key.startswith(f"{name}.")},
                    **about["blocks"][name],
                )
                for name in (block.name for block in blocks)
            }
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: not a saved fit, or a damaged one. {way_out}") from None


def _fingerprint(blocks: list[Block]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(json.dumps([block.name, *block.days.slopes, *block.covariates]).encode())
        tables = (block.values, block.cells.features, block.days.features, block.gaps, block.trials)
        for table in (*tables, *block.covariates.values()):
            if table is not None:
                # Rounded, because the last bits of a logarithm differ between machines.
                plain = np.nan_to_num(np.round(table, 6), nan=-1e300) + 0.0
                digest.update(str(plain.shape).encode() + plain.astype("<f8").tobytes())
    return digest.hexdigest()
