"""Putting the add-in where Excel loads it, and taking it away. Only our own files and our own setting are touched."""

import shutil
from contextlib import suppress
from pathlib import Path

from xlmort.core.errors import InputError
from xlmort.core.files import atomic_path
from xlmort.excel.addin.host import Host
from xlmort.excel.addin.package import build
from xlmort.excel.addin.project import xlwings_folder


def _lines(host: Host) -> list[bytes]:
    """The settings stay bytes, so that the user's own lines survive in any encoding."""
    try:
        return [line for line in host.settings.read_bytes().splitlines() if line.strip()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{host.settings} cannot be read ({error.strerror}). Mend its permissions.") from None


def _sets_interpreter(host: Host, line: bytes) -> bool:
    key = line.removeprefix(b"\xef\xbb\xbf").partition(b",")[0]
    return key.strip(b' "').upper() == host.interpreter_key.encode()


def configured_interpreter(host: Host) -> str | None:
    """The interpreter that the user's settings name. As in xlwings, the first line counts."""
    line = next((line for line in _lines(host) if _sets_interpreter(host, line)), None)
    return None if line is None else line.partition(b",")[2].decode(host.encoding, "replace").strip(' "')


def _write_settings(host: Host, lines: list[bytes]) -> None:
    ending = b"\r\n" if host.windows else b"\n"
    with atomic_path(host.settings) as temporary:
        temporary.write_bytes(b"".join(line + ending for line in lines))


def applescript() -> Path:
    return next(xlwings_folder().glob("xlwings-*.applescript"))


def _require_excel(host: Host | None) -> Host:
    host = host or Host.here()
    if not host.has_excel:
        raise InputError(
            "Excel runs only on Windows and macOS, so there is no add-in to install or remove here. "
            "xlmort run values a workbook without Excel, and xlmort addin build writes the add-in's file."
        )
    return host


def install(language: str | None = None, host: Host | None = None) -> Path:
    """Build the add-in into Excel's start-up folder and point it at this Python. Excel loads it when next started."""
    host = _require_excel(host)
    ours = f'"{host.interpreter_key}","{host.usable_interpreter()}"'.encode(host.encoding)
    others = [line for line in _lines(host) if not _sets_interpreter(host, line)]
    build(host.addin, language, host)
    _write_settings(host, [*others, ours])
    if not host.windows:
        with atomic_path(host.scripts / applescript().name) as temporary:
            shutil.copyfile(applescript(), temporary)
    return host.addin


def remove(host: Host | None = None) -> list[Path]:
    """Undo `install`, and return the files deleted or changed. The AppleScript stays, since xlwings shares it."""
    host = _require_excel(host)
    lines = _lines(host)
    others = [line for line in lines if not _sets_interpreter(host, line)]
    touched = [host.addin] * host.addin.exists() + [host.settings] * (others != lines)
    try:
        host.addin.unlink(missing_ok=True)
        if others and others != lines:
            _write_settings(host, others)
        elif lines and not others:
            host.settings.unlink()
    except OSError as error:
        raise InputError(f"{error.filename} cannot be deleted ({error.strerror}). Quit Excel and try again.") from None
    if host.windows:
        with suppress(OSError):
            host.settings.parent.rmdir()
    return touched
