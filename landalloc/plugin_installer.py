"""`landalloc qgis`: the folder `qgis_plugin`, copied into QGIS with a note of which Python has landalloc."""

import json
import os
import re
import shutil
import sys
import zipfile
from pathlib import Path

from landalloc.errors import InputError
from landalloc.version import __version__

_NAME = "landalloc_qgis"  # as `landalloc`, it would hide the library from any script in QGIS


def usual_profiles() -> list[Path]:
    """The default one of each major version of QGIS that has been started; with none, that of QGIS 3."""
    homes = {"win32": os.environ.get("APPDATA"), "darwin": Path.home() / "Library/Application Support"}
    home = homes.get(sys.platform) or os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share"
    folders = [Path(home, "QGIS", version, "profiles") for version in ("QGIS3", "QGIS4")]
    return [_default_profile(folder) for folder in [each for each in folders if each.is_dir()] or folders[:1]]


def _default_profile(profiles: Path) -> Path:
    listed = profiles / "profiles.ini"
    chosen = re.search(
        r"(?m)^defaultProfile=(.+)$", listed.read_text("utf-8", "replace") if listed.is_file() else ""
    )
    return profiles / (chosen[1] if chosen and (profiles / chosen[1]).is_dir() else "default")


def install(profile: Path) -> Path:
    """Returns the plugin's folder."""
    folder = profile / "python" / "plugins" / _NAME
    try:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in _files().items():
            (folder / name).write_bytes(data)
        version = "QGIS4" if "QGIS4" in profile.absolute().parts else "QGIS3"
        usual = profile / ("qgis.org" if sys.platform == "darwin" else "QGIS") / f"{version}.ini"
        for settings in list(profile.glob("*/QGIS[34].ini")) or [usual]:
            _switch_on(settings)
    except OSError as error:
        raise InputError(
            f"Cannot install the plugin in {profile} ({error.strerror}). Close QGIS and try again, or give "
            "--profile the folder that QGIS opens from Settings > User Profiles."
        ) from None
    return folder


def write_zip(path: Path) -> None:
    if path.exists() and not zipfile.is_zipfile(path):
        raise InputError(f"{path} exists, and is no zip file. Give a name such as landalloc_qgis.zip.")
    try:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in _files().items():
                archive.writestr(f"{_NAME}/{name}", data)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}). Choose another place.") from None


def _files() -> dict[str, bytes]:
    source = Path(__file__).with_name("qgis_plugin")
    files = {path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
    files["metadata.txt"] += f"version={__version__}\n".encode()
    return files | {"installed.json": json.dumps({"python": sys.executable}).encode()}


def _switch_on(settings: Path) -> None:
    """Every other byte of QGIS's settings stays as it is."""
    text, name = settings.read_bytes() if settings.exists() else b"", _NAME.encode()
    end = b"\r\n" if b"\r\n" in text else b"\n"
    text = re.sub(rb"(?m)^" + name + rb"=.*\n?", b"", text)
    heading, line = b"[PythonPlugins]" + end, name + b"=true" + end
    text = text.replace(heading, heading + line) if heading in text else text + end + heading + line
    settings.parent.mkdir(exist_ok=True)
    (written := settings.with_suffix(".landalloc")).write_bytes(text)
    written.replace(settings)
