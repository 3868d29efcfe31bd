"""Files in buckets, in archives and on servers, through fsspec.

Only the commands make an `Address` of what a user typed. Plain text is never fetched, as servers pass on their users'.
"""

import contextlib
import functools
import posixpath
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from .errors import BsedError
from .extras import MissingExtraError, require

_ADDRESS = re.compile(r"(?:\w+::)*[a-z][\w+.-]+://", re.IGNORECASE)
#: A user and password before the host, which may hold slashes, and a query, which may be a signature.
_SECRETS = re.compile(r"(?<=://)(?:[^/:]*:(?!:|\d+/).*?|[^/]*)@(?![^/]*@)|\?(?=[^/]*=).*?(?=::|$)")
#: What file systems call the facts that change with a file's content, the surest first.
_VERSIONS = ("ETag", "etag", "md5Hash", "blob_id", "CRC", "mtime", "LastModified", "last_modified", "modify", "created")


class Address(str):
    """As text it lacks any credentials, so it can be logged and stored. `url` is what the user typed.

    One that was found `below` that has its own `path` in the same file system, and the `facts` from the listing.
    """

    url: str
    _path: str | None = None
    _facts: tuple[int, str] | None = None

    @classmethod
    def if_any(cls, text: Any) -> Any:
        """The address that `text` is, or else `text`. A `file:` address gives a local path."""
        if not (isinstance(text, str) and _ADDRESS.match(text)) or isinstance(text, cls):
            return text
        if text.startswith("file://"):
            return unquote(text.removeprefix("file://"))
        address = cls(_SECRETS.sub("", text))
        address.url = text
        return address

    @property
    def system(self) -> Any:
        return _opened(self.url)[0]

    @property
    def path(self) -> str:
        return _opened(self.url)[1].rstrip("/") if self._path is None else self._path

    @property
    def inner(self) -> str:
        """Without the archive or cache that it lies in."""
        return next(link for link in self.split("::") if "://" in link)

    def below(self, name: str, facts: tuple[int, str] | None = None) -> "Address":
        joined = f"{self.inner}{'' if self.inner.endswith('/') else '/'}{name}"
        return self._other(joined, posixpath.join(self.path, name), facts)

    def with_ending(self, ending: str) -> "Address":
        return self._other(self.inner + ending, self.path + ending)

    @property
    def parent(self) -> "Address":
        return self._other(self.inner.rpartition("/")[0] + "/", posixpath.dirname(self.path))

    def _other(self, inner: str, path: str, facts: tuple[int, str] | None = None) -> "Address":
        other = Address(self.replace(self.inner, inner, 1))
        other.url, other._path, other._facts = self.url, path, facts
        return other

    @contextlib.contextmanager
    def reaching(self, kind: type[BsedError] = BsedError) -> Iterator[Any]:
        """Yield the file system. Whatever goes wrong in the block is told without the credentials."""
        try:
            yield self.system
        except (BsedError, MissingExtraError):
            raise
        except Exception as error:  # each file system's client raises its own kinds
            cause = "there is no such file or folder" if isinstance(error, FileNotFoundError) else str(error)
            raise kind(f"{self}: {self.without_secrets(cause or type(error).__name__).rstrip('.')}.") from None

    def without_secrets(self, text: str) -> str:
        for secret in _SECRETS.findall(self.url):
            parts = re.split("[:&]", secret.strip("?@"))
            pieces = {piece for part in parts for piece in (part, unquote(part), *part.split("/")) if len(piece) > 3}
            for piece in [secret, *sorted(pieces, key=len, reverse=True)]:
                text = text.replace(piece, "***")
        return text

    def facts(self) -> tuple[int, str]:
        """Its size, and a text that changes with its content."""
        if self._facts is None:
            with self.reaching() as system:
                self._facts = _facts_in(system.info(self.path))
        return self._facts

    def is_folder(self) -> bool:
        with self.reaching() as system:
            return not self.path or system.isdir(self.path)

    def exists(self) -> bool:
        with self.reaching() as system:
            system.invalidate_cache()
            with contextlib.suppress(FileNotFoundError):  # `exists` would take a dropped connection for a no
                return bool(system.info(self.path))
        return False

    def files(self) -> dict[str, "Address"]:
        """All that lie below it, by their names from here."""
        with self.reaching() as system:
            system.invalidate_cache()
            found = system.find(self.path, detail=True)
        names = {path.removeprefix(self.path).lstrip("/"): info for path, info in found.items()}
        return {name: self.below(name, _facts_in(info)) for name, info in names.items() if name}


def _facts_in(info: dict[str, Any]) -> tuple[int, str]:
    return info.get("size") or 0, str(next((info[key] for key in _VERSIONS if info.get(key)), ""))


@functools.cache
def _opened(url: str) -> tuple[Any, str]:
    require("archive", "fsspec", *(["s3fs"] if "s3://" in url else []))
    import fsspec

    return fsspec.url_to_fs(url)
