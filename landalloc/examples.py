"""The ready studies: `configs/NAME.toml`, with their inputs under `data/`."""

import os
import re
from pathlib import Path

from landalloc.errors import InputError, listing, suggestion

_PACKAGE = Path(__file__).parent
_HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent  # a wheel, or a checkout
_INPUT = re.compile(r'"\.\./data/([\w-]+/([\w.-]+))"')


def examples() -> dict[str, str]:
    """Each one's name, and the first line of its file."""
    files = sorted((_HOME / "configs").glob("*.toml"))
    return {file.stem: file.read_text("utf-8").partition("\n")[0].removeprefix("# ") for file in files}


def write_example(name: str, folder: str | os.PathLike[str]) -> Path:
    """Write an example and its inputs into `folder`, and return its study file."""
    if name not in examples():
        raise InputError(f'There is no example "{name}". {suggestion(name, examples())}')
    text = (_HOME / "configs" / f"{name}.toml").read_text("utf-8")
    files = {f"data/{file}": (_HOME / "data" / path).read_bytes() for path, file in _INPUT.findall(text)}
    write_new(Path(folder), files | {"study.toml": _INPUT.sub(r'"data/\2"', text).encode()})
    return Path(folder, "study.toml")


def write_new(folder: Path, files: dict[str, bytes]) -> None:
    """Write files for the user to edit, but never over different ones."""
    try:
        present = [name for name in files if (folder / name).exists()]
        if taken := [name for name in present if (folder / name).read_bytes() != files[name]]:
            raise InputError(
                f"{folder} already holds another {listing(taken)}. Move that away, or choose another place."
            )
        for name, data in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
    except OSError as error:
        raise InputError(f"Cannot write to {folder} ({error.strerror}). Choose another folder.") from None
