"""Buckets. s3fs finds the credentials and the endpoint; its client is used directly, for ETags and paged listings."""

import asyncio
import ssl
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from math import ceil
from os.path import commonprefix
from pathlib import Path
from typing import Any, BinaryIO

import aiohttp
import fsspec
from botocore import exceptions

from lipgraph.io.remote.service import (
    CONNECT_SECONDS,
    PIECE,
    SILENT_SECONDS,
    Failure,
    Service,
    WrongSetting,
    range_header,
    tls_failure,
    together,
    total_size,
    wait,
)
from lipgraph.io.url import Facts, TransferError, Url

_FEW, _PAGE, _MOST_PARTS, _MOST_DELETED = 8, 1000, 10_000, 1000
_DROPPED = (exceptions.HTTPClientError, exceptions.IncompleteReadError, aiohttp.ClientError, ConnectionError)
_NO_AUTHORITIES = (FileNotFoundError, IsADirectoryError, PermissionError, ssl.SSLError)
"""From loading a file of them. aiohttp wraps what happens on a connection in errors of its own."""


def _listed(entry: dict[str, Any]) -> Facts:
    return Facts(entry["Size"], entry.get("ETag", ""))


class S3(Service):
    def __init__(self) -> None:
        config = {
            "connect_timeout": CONNECT_SECONDS,
            "read_timeout": SILENT_SECONDS,
            "max_pool_connections": 64,
            "retries": {"total_max_attempts": 1},  # Its tries would multiply with ours.
        } | fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        self._files = fsspec.filesystem("s3", config_kwargs=config, skip_instance_cache=True)
        self._client: Any = None
        self._connecting = asyncio.Lock()

    async def _connected(self) -> Any:
        try:
            return await self._files.set_session()
        except exceptions.ProfileNotFound:
            raise WrongSetting("the profile that AWS_PROFILE names is not in ~/.aws") from None
        except exceptions.ConfigParseError:
            raise WrongSetting("~/.aws/config or ~/.aws/credentials cannot be parsed") from None
        except exceptions.InvalidRegionError:
            raise WrongSetting("the region is malformed; check AWS_DEFAULT_REGION") from None
        except ValueError as error:
            if "endpoint" not in str(error).lower():
                raise
            raise WrongSetting("expected https://HOST or http://HOST in AWS_ENDPOINT_URL") from None

    async def _call(self, method: str, url: Url, **arguments: Any) -> Any:
        async with self._connecting:
            self._client = self._client or await self._connected()
        if method in ("put_object", "create_multipart_upload"):
            arguments |= self._files.s3_additional_kwargs
        return await getattr(self._client, method)(Bucket=url.origin[5:], **self._files.req_kw, **arguments)

    async def _request(self, method: str, url: Url, **arguments: Any) -> Any:
        return await self.tried(url, lambda: self._call(method, url, **arguments))

    def facts(self, urls: Sequence[Url]) -> list[Facts | None]:
        """For many in one folder, a listing takes fewer requests. One that is long or forbidden is no help."""
        if len(urls) > _FEW and len({url.parent for url in urls}) == 1:
            start, most = commonprefix([url.key for url in urls]), max(100, 3 * len(urls))  # noqa: RUF071
            pages = self._pages(urls[0], Prefix=start, Delimiter="/", MaxKeys=min(most, _PAGE))
            found: dict[str, Facts] = {}
            with suppress(PermissionError):
                for page in islice(pages, ceil(most / _PAGE)):
                    found |= {each["Key"]: _listed(each) for each in page.get("Contents", ())}
                    if not page.get("IsTruncated"):
                        return [found.get(url.key) for url in urls]
        return super().facts(urls)

    async def _facts(self, url: Url) -> Facts | None:
        if not url.key:
            return None
        answer = await self._call("head_object", url, Key=url.key)
        return Facts(answer["ContentLength"], answer.get("ETag", ""))

    async def _get(self, url: Url, part: slice | None) -> tuple[bytes, Facts]:
        answer = await self._call("get_object", url, Key=url.key, **({"Range": range_header(part)} if part else {}))
        try:
            data = await answer["Body"].read()
        finally:
            answer["Body"].close()
        return data, Facts(total_size(answer.get("ContentRange", "")), answer.get("ETag", ""))

    async def _copy(self, url: Url, stream: BinaryIO) -> None:
        stream.write((await self._get(url, None))[0])

    def _pages(self, url: Url, **options: Any) -> Iterator[Any]:
        while True:
            yield (page := wait(self._request("list_objects_v2", url, **options)))
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    def objects(self, folder: Url, *, deep: bool = True) -> Iterator[tuple[str, Facts | None]]:
        prefix = f"{folder.key}/" if folder.key else ""
        for page in self._pages(folder, Prefix=prefix, **({} if deep else {"Delimiter": "/"})):
            for each in page.get("CommonPrefixes", ()):
                yield each["Prefix"][len(prefix) : -1], None
            for each in page.get("Contents", ()):
                if not each["Key"].endswith("/"):  # Consoles mark folders so.
                    yield each["Key"][len(prefix) :], _listed(each)

    def is_taken(self, url: Url) -> bool:
        """Raises FileNotFoundError if there is no bucket. A writer may be forbidden to list, or to read."""
        with suppress(PermissionError):
            page = next(self._pages(url, Prefix=url.key, MaxKeys=1))  # A key comes before all that start with it.
            if (first := page.get("Contents")) or not page.get("IsTruncated"):
                return bool(first) and first[0]["Key"] == url.key
        return super().is_taken(url)

    async def put(self, url: Url, data: bytes, **conditions: str) -> None:
        await self._request("put_object", url, Key=url.key, Body=data, **conditions)

    async def remove(self, url: Url) -> None:
        await self._request("delete_object", url, Key=url.key)

    def remove_all(self, folder: Url, names: Iterable[str]) -> None:
        keys = ({"Key": f"{folder.key}/{name}"} for name in names)
        while batch := list(islice(keys, _MOST_DELETED)):
            answer = wait(self._request("delete_objects", folder, Delete={"Objects": batch, "Quiet": True}))
            for error in answer.get("Errors", ()):
                raise TransferError(f"{folder.at(error['Key'])} cannot be deleted: {error.get('Code')}")

    def upload(self, file: Path, url: Url) -> None:
        if (size := file.stat().st_size) <= PIECE:
            wait(self.put(url, file.read_bytes()))
            return
        step = max(PIECE, -(-size // _MOST_PARTS))
        upload = {
            "Key": url.key,
            "UploadId": wait(self._request("create_multipart_upload", url, Key=url.key))["UploadId"],
        }

        async def send(number: int, data: bytes) -> dict[str, Any]:
            answer = await self._request("upload_part", url, PartNumber=number, Body=data, **upload)
            return {"PartNumber": number, "ETag": answer["ETag"]}

        try:
            parts: list[dict[str, Any]] = []
            with file.open("rb") as stream:
                pieces = enumerate(iter(lambda: stream.read(step), b""), 1)
                while sent := wait(together(send(*piece) for piece in islice(pieces, max(1, 4 * PIECE // step)))):
                    parts += sent
            wait(self._request("complete_multipart_upload", url, MultipartUpload={"Parts": parts}, **upload))
        except BaseException:
            with suppress(Exception):
                wait(self._call("abort_multipart_upload", url, **upload))
            raise

    def _failure(self, error: Exception) -> Failure:
        if isinstance(error, exceptions.ClientError):
            status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = str(error.response.get("Error", {}).get("Code", ""))
            cause = f"the store answered {status}" + f" {code}" * code.isalpha()
            advice = "; check the credentials and what they allow" * (status == 403)
            return Failure(cause + advice, status, is_passing=code in ("RequestTimeout", "InternalError", "SlowDown"))
        if isinstance(error, exceptions.NoCredentialsError | exceptions.PartialCredentialsError):
            return Failure(
                "found no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, "
                "or FSSPEC_S3_ANON=true for a public bucket"
            )
        if isinstance(error, exceptions.SSLError):
            return tls_failure(error.kwargs.get("error"), "store", "AWS_CA_BUNDLE")
        if isinstance(error, exceptions.HTTPClientError) and isinstance(error.kwargs.get("error"), _NO_AUTHORITIES):
            return WrongSetting("cannot read the certificates that AWS_CA_BUNDLE or REQUESTS_CA_BUNDLE names")
        if isinstance(error, exceptions.ConnectionError | TimeoutError):
            return Failure("the store cannot be reached, or did not answer in time", is_passing=True)
        if isinstance(error, _DROPPED):
            return Failure("the connection was dropped", is_passing=True)
        return Failure(f"the request failed with {type(error).__name__}")
