"""S3 without Spark's connector, with the endpoint and the keys that AWS's own tools would use.

A table's file is written as a multipart upload. Nobody sees it until the driver completes that,
which copies nothing. So a task that runs twice leaves one file, and a failed run none.
"""

import io
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from pyarrow import fs

from nearjoin.errors import InputError

SCHEME = "s3://"
REMEDY = "Check the bucket, the AWS keys and AWS_ENDPOINT_URL."

# S3 takes 10,000 parts, so a file may have 160 GiB.
_PART_BYTES = 16 << 20
_REQUESTS_AT_ONCE = 10


class Upload(NamedTuple):
    path: str  # the bucket and the key
    id: str
    tags: list[str]  # of its parts


def is_s3(location: str) -> bool:
    return location.startswith(SCHEME)


def endpoint() -> str | None:
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None


def locate(uri: str) -> tuple[Any, str]:
    """A file system of pyarrow, and the path there."""
    path = uri.removeprefix(SCHEME).rstrip("/")
    if not (bucket := path.partition("/")[0]):
        raise InputError(f"{uri} names no bucket. Write s3://BUCKET/PATH.")
    return _files(bucket, endpoint()), path


def open_object(uri: str) -> Any:
    files, path = locate(uri)
    return files.open_input_file(path)


class UploadStream(io.RawIOBase):
    def __init__(self, path: str) -> None:
        self._waiting, self._size = bytearray(), 0
        with _requests(path) as (client, place):
            self._upload = Upload(path, client.create_multipart_upload(**place)["UploadId"], [])

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, contents: Any) -> int:
        self._waiting += (added := memoryview(contents))
        self._size += added.nbytes
        if len(self._waiting) >= _PART_BYTES:
            self._send()
        return added.nbytes

    def finish(self) -> Upload:
        if self._waiting or not self._upload.tags:
            self._send()
        return self._upload

    def _send(self) -> None:
        path, upload_id, tags = self._upload
        with _requests(path) as (client, place):
            part = {"UploadId": upload_id, "PartNumber": len(tags) + 1, "Body": self._waiting}
            tags.append(client.upload_part(**place, **part)["ETag"])
        self._waiting = bytearray()


def complete(uploads: Iterable[Upload]) -> None:
    def complete_one(upload: Upload) -> None:
        parts = [{"PartNumber": n, "ETag": tag} for n, tag in enumerate(upload.tags, 1)]
        with _requests(upload.path) as (client, place):
            listed = {"UploadId": upload.id, "MultipartUpload": {"Parts": parts}}
            client.complete_multipart_upload(**place, **listed)

    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(complete_one, uploads))


def abort_uploads(folder: str) -> None:
    """Those that were never completed. S3 charges for them until they are aborted."""
    with _requests(f"{folder}/") as (client, place):
        bucket, paginator = place["Bucket"], client.get_paginator("list_multipart_uploads")
        for page in paginator.paginate(Bucket=bucket, Prefix=place["Key"]):
            for each in page.get("Uploads", ()):
                # The renewal of a lease is an upload too, and is soon complete.
                with suppress(client.exceptions.NoSuchUpload):
                    client.abort_multipart_upload(
                        Bucket=bucket, Key=each["Key"], UploadId=each["UploadId"]
                    )


@cache
def _files(bucket: str, url: str | None) -> Any:
    if url is None:
        return fs.S3FileSystem(region=fs.resolve_s3_region(bucket))
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
    return fs.S3FileSystem(endpoint_override=url, region=region)


@cache
def _client(bucket: str, url: str | None) -> Any:
    from boto3 import Session
    from botocore.config import Config

    # Otherwise each part has a checksum that the upload's start and end must name too.
    config = Config(request_checksum_calculation="when_required")
    region = _files(bucket, url).region
    return Session().client("s3", endpoint_url=url, region_name=region, config=config)


@contextmanager
def _requests(path: str) -> Iterator[tuple[Any, dict[str, str]]]:
    """All failures are OSErrors, as those of pyarrow are."""
    from botocore.exceptions import BotoCoreError, ClientError

    bucket, _, key = path.partition("/")
    try:
        yield _client(bucket, endpoint()), {"Bucket": bucket, "Key": key}
    except (BotoCoreError, ClientError) as error:
        raise OSError(f"{SCHEME}{path}: {error}") from error
