"""Stores in a bucket. Each process finds its own credentials, so that none is sent or stored."""

import os
import re
from datetime import timedelta
from typing import Any

from zarr.abc.store import Store as Backend
from zarr.storage import ObjectStore

from compexp_dist.errors import InputError

_ADDRESS = re.compile(r"s3://[\w.-]+/[^?#]+")


def checked(address: str) -> str:
    address = address.rstrip("/")
    if not _ADDRESS.fullmatch(address):
        # It is not repeated, since it may hold a password.
        raise InputError(
            "a store on S3 is s3://BUCKET/NAME.zarr; credentials go in the AWS_* variables or "
            "~/.aws, never in the address"
        )
    return address


def backend(address: str, writing: bool) -> Backend:
    """obstore has the conditional put that creates a store, and boto3 the usual credentials."""
    try:
        import boto3
        from obstore.auth.boto3 import Boto3CredentialProvider
        from obstore.store import S3Store
    except ImportError as error:
        raise InputError(
            f"stores on S3 need {error.name}; install compexp with its s3 extra"
        ) from error
    session = boto3.Session()
    if session.get_credentials() is None:
        raise InputError(
            f"there are no credentials for {address}; set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
        )
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or ""
    options: dict[str, Any] = {"endpoint": endpoint} if endpoint else {}
    bucket = S3Store.from_url(
        address,
        credential_provider=Boto3CredentialProvider(session),
        client_options={"allow_http": endpoint.startswith("http://")},
        retry_config={"max_retries": 8, "retry_timeout": timedelta(seconds=60)},
        **options,
    )
    return ObjectStore(bucket, read_only=not writing)


def reason(error: Exception) -> str | None:
    """Why a request failed, in few words: the server's whole answer may quote the access key."""
    if not isinstance(error, OSError) and not type(error).__module__.startswith(
        ("obstore", "pyo3", "botocore")
    ):
        return None
    if found := re.search(
        r"<Code>(\w+)</Code>|status code: (\d+[\w ]*)(?!.*<Code>)", str(error), re.S
    ):
        return found[1] or found[2]
    if "error sending request" in str(error):
        return "the server does not answer"
    return type(error).__name__
