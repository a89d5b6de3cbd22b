"""Stores in a bucket. Each process finds its own credentials, so that none is sent or stored."""

import logging
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

from zarr.abc.store import Store as Backend
from zarr.storage import ObjectStore

from compexp_dist.errors import InputError, StoreError

log = logging.getLogger("compexp")

T = TypeVar("T")

_ADDRESS = re.compile(r"s3://[\w.-]+/[^?#]+")
_OUTAGE_SECONDS = 310.0
_FORGET_SECONDS = 300.0  # A failure so long after the last one begins a new outage.
_PASSING = re.compile(r"408|429|50[0234]|RequestTimeout")
_NO_ANSWER = "the server does not answer"
_EXPIRED = ("ExpiredToken", "TokenRefreshRequired", "InvalidToken")
_REMEDIES = {code: f"the credentials have expired ({code}); renew them" for code in _EXPIRED}


def checked_address(address: str) -> str:
    address = address.rstrip("/")
    if not _ADDRESS.fullmatch(address):
        # It is not repeated, since it may hold a password.
        raise InputError(
            "a store on S3 is s3://BUCKET/NAME.zarr; credentials go in the AWS_* variables or "
            "~/.aws, never in the address"
        )
    return address


@dataclass
class _Outage:
    """Shared by all requests to an address, so that they do not each wait anew."""

    give_up_at: float
    last_failure: float


_outages: dict[str, _Outage] = {}
_reached: set[str] = set()  # A server that has never answered is more likely misspelt than down.


def request(address: str, writing: bool, call: Callable[[Backend], T], failure: str) -> T:
    """It rides out an outage. obstore's own retries would go on with a signature that expires."""
    pause, is_renewed = 0.5, False
    while True:
        try:
            found = call(_backend(address, writing))
        except Exception as error:
            if not (cause := _cause(error)):
                raise
            if cause in _EXPIRED and not is_renewed:  # A login may have written new ones to ~/.aws.
                is_renewed = True
                _backend.cache_clear()
                continue
            is_passing = _PASSING.match(cause) or (cause == _NO_ANSWER and address in _reached)
            if not (is_passing and _waited(address, cause, pause := min(2 * pause, 10))):
                raise StoreError(f"{failure}: {_REMEDIES.get(cause, cause)}") from None
        else:
            _reached.add(address)
            _outages.pop(address, None)
            return found


def _waited(address: str, cause: str, seconds: float) -> bool:
    """False once it is time to give up."""
    now, outage = time.monotonic(), _outages.get(address)
    if outage is None or now > outage.last_failure + _FORGET_SECONDS:
        log.warning("%s: %s; trying again for five minutes", address, cause)
        outage = _outages[address] = _Outage(now + _OUTAGE_SECONDS, now)
    outage.last_failure = now
    try:
        time.sleep(seconds * (now < outage.give_up_at))
    except KeyboardInterrupt:
        outage.give_up_at = now  # Or noting the interrupt in the store would wait too.
        raise
    return now < outage.give_up_at


@lru_cache(maxsize=32)
def _backend(address: str, writing: bool) -> Backend:
    """obstore has the conditional put that creates a store, and boto3 the usual settings."""
    try:
        import boto3
        from botocore.config import Config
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
    endpoint, amazons = (
        session.client("s3", config=config).meta.endpoint_url
        for config in (None, Config(ignore_configured_endpoint_urls=True))
    )
    options: dict[str, Any] = {} if endpoint == amazons else {"endpoint": endpoint}
    bucket = S3Store.from_url(
        address,
        # boto3 knows when temporary credentials expire, and renews them if it is asked in time.
        credential_provider=Boto3CredentialProvider(session, ttl=timedelta(seconds=1)),
        client_options={"allow_http": endpoint.startswith("http://")},
        retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=60)},
        **options,
    )
    return ObjectStore(bucket, read_only=not writing)


def _cause(error: Exception) -> str | None:
    """Why a request failed, in few words: the server's whole answer may quote the access key."""
    module, text = type(error).__module__, str(error)
    if not isinstance(error, OSError) and not module.startswith(("obstore", "pyo3", "botocore")):
        return None
    if re.search(r"configured region|region '[\w-]+' is wrong|PermanentRedirect", text):
        right = re.search(r"<Region>([\w-]+)<|expecting '([\w-]+)'", text)
        region = right[1] or right[2] if right else "that region"
        return f"the bucket is in another region; set AWS_DEFAULT_REGION to {region}"
    status = re.search(r"status code: (\d+[\w ]*)", text)
    if status and _PASSING.match(status[1]):
        return status[1]
    if found := re.search(r"<Code>(\w+)</Code>", text) or status:
        return found[1]
    if re.search(r"error sending request|HTTP error|timed out|Could not connect", text):
        return _NO_ANSWER
    return text if module.startswith("botocore") else type(error).__name__
