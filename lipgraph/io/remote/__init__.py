"""Files in buckets and on web servers, through fsspec."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lipgraph.io.remote.s3 import S3
    from lipgraph.io.remote.web import Web


def s3_service() -> "S3":
    from lipgraph.io.remote.s3 import S3

    service: S3 = _kept(S3, os.getpid(), *_variables("AWS_", "REQUESTS_CA_BUNDLE"))
    return service


def web_service() -> "Web":
    from lipgraph.io.remote.web import Web

    service: Web = _kept(Web, os.getpid(), *_variables("SSL_CERT_"))
    return service


def _variables(*starts: str) -> list[tuple[str, str]]:
    return [(name, os.environ[name]) for name in os.environ if name.startswith(starts)]


@lru_cache(8)
def _kept(make: Callable[[], Any], *circumstances: object) -> Any:
    """Connections are kept, but not across a fork or a change of credentials or authorities."""
    return make()
