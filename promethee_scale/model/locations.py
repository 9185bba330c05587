"""Paths and URLs as text: what kind of file they name, and how to show them safely."""

import glob
import os
import re
from urllib.parse import unquote

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")


def is_url(location: str) -> bool:
    return bool(_URL.match(location))


def absolute(location: str | os.PathLike[str], base: str = ".") -> str:
    """A URL as it is, or a local path resolved against `base`."""
    text = os.fspath(location)
    text = _file_url_path(text) if text.startswith("file://") else text
    return text if is_url(text) else os.path.abspath(os.path.join(base, os.path.expanduser(text)))


def _file_url_path(url: str) -> str:
    """%20 is a space, unless a file or folder really has it in its name."""
    path = re.sub("^localhost(?=/)", "", url.removeprefix("file://"))
    path = re.sub("^/(?=[A-Za-z]:)", "", path) if os.name == "nt" else path
    literal = re.match("[^%]*%[^/]*", path)
    return path if literal and _is_there(literal[0]) and not _is_there(unquote(path)) else unquote(path)


def _is_there(pattern: str) -> bool:
    return os.path.lexists(pattern) or any(glob.iglob(pattern, recursive=True))


def joined(folder: str, name: str) -> str:
    if is_url(folder):
        return folder + name if folder.endswith("/") else f"{folder}/{name}"
    return os.path.join(folder, name)


def parent_of(location: str) -> str | None:
    """None above a root, a drive or a bucket."""
    if scheme := _URL.match(location):
        above = location[scheme.end() :].rstrip("/").rpartition("/")[0]
        return scheme[0] + above if above else None
    return above if (above := os.path.dirname(location)) != location else None


def existing_folder(path: str) -> str | None:
    """The nearest local folder at or above a path. On Windows, a drive that is absent has none."""
    folder: str | None = path
    while folder and not os.path.isdir(folder):
        folder = parent_of(folder)
    return folder


def ending_text(location: str) -> str:
    """What an ending is looked for in: no query, and no capitals."""
    return (redact(location) if is_url(location) else location).lower()


def names_a_folder(output: str) -> bool:
    return output.endswith(("/", os.sep))


def absolute_output(output: str | os.PathLike[str], base: str = ".") -> str:
    """The closing slash stays, since it is what asks for a folder."""
    resolved = absolute(output, base)
    return joined(resolved, "") if names_a_folder(os.fspath(output)) else resolved


def redact(text: str) -> str:
    """Remove the user, password and query parameters from every URL in the text."""
    text = re.sub(r"(?<=://)(?:[^\s/]+|[^\s/@:]+:\S*)@", "", text)
    return re.sub(r"(://[^\s?]*)\?[^\s=/]+=[^\s'\"]*", r"\1", text)


def without_secrets(text: str, url: str) -> str:
    """Text, such as a library's error, without the credentials of a URL wherever they turn up in it."""
    for secret in re.findall(r"://[^/:]*:(.+)@|[?&][^=&]+=([^&]{6,})", url):
        text = text.replace("".join(secret), "***")
    return text


def shown(location: str) -> str:
    """A location for a message: without credentials, and relative when it lies below the current folder."""
    return redact(location).removeprefix(os.getcwd() + os.sep)
