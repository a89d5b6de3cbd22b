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
_OUTAGE_SECONDS = 310.0  # How long requests are tried again: a little over five minutes.
_FORGET_SECONDS = 300.0  # A failure so long after the last one begins a new outage.
# The pause between tries doubles, from the first of these to the second.
_FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 10.0

# Causes of failure, as `_cause_of` gives them.
_TRANSIENT = re.compile(r"408|429|50[0234]|RequestTimeout")
_NO_ANSWER = "the server does not answer"
_EXPIRED_CREDENTIALS = ("ExpiredToken", "TokenRefreshRequired", "InvalidToken")


def checked_address(address: str) -> str:
    """The address of a store without any final slash. Raises InputError if it is malformed."""
    address = address.rstrip("/")
    if not _ADDRESS.fullmatch(address):
        # The message does not repeat the address, which may hold a password.
        raise InputError(
            "a store on S3 is s3://BUCKET/NAME.zarr; credentials go in the AWS_* variables or "
            "~/.aws, never in the address"
        )
    return address


@dataclass
class _Outage:
    """A spell of failures. All requests to an address share it, so that none waits anew."""

    give_up_at: float  # Both times are by the monotonic clock.
    last_failure: float


_outages: dict[str, _Outage] = {}
_has_answered: set[str] = set()  # The addresses to which a request has succeeded.


def request(address: str, call: Callable[[Backend], T], *, writing: bool, failure: str) -> T:
    """Call a function with Zarr's backend for a bucket, and try again through an outage.

    obstore's own retries would not do, since they go on with a signature that expires.
    Raises StoreError, with the words `failure` and then the cause.
    """
    pause = _FIRST_PAUSE_SECONDS
    has_reread_credentials = False
    while True:
        try:
            answer = call(_backend(address, writing))
        except Exception as error:
            cause = _cause_of(error)
            if not cause:
                raise
            if cause in _EXPIRED_CREDENTIALS:
                if has_reread_credentials:
                    raise StoreError(
                        f"{failure}: the credentials have expired ({cause}); renew them"
                    ) from None
                _backend.cache_clear()  # A login may have written new ones to ~/.aws.
                has_reread_credentials = True
            elif _is_transient(cause, address) and _pause_for_outage(address, cause, pause):
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            else:
                raise StoreError(f"{failure}: {cause}") from None
        else:
            _has_answered.add(address)
            _outages.pop(address, None)
            return answer


def _is_transient(cause: str, address: str) -> bool:
    if cause == _NO_ANSWER:
        # A server that has never answered is more likely misspelt than down.
        return address in _has_answered
    return _TRANSIENT.match(cause) is not None


def _pause_for_outage(address: str, cause: str, seconds: float) -> bool:
    """Note a failure, and sleep before the next try. Returns False if it is time to give up."""
    now = time.monotonic()
    outage = _outages.get(address)
    if outage is None or now > outage.last_failure + _FORGET_SECONDS:
        log.warning("%s: %s; trying again for five minutes", address, cause)
        outage = _Outage(give_up_at=now + _OUTAGE_SECONDS, last_failure=now)
        _outages[address] = outage
    outage.last_failure = now
    if now < outage.give_up_at:
        try:
            time.sleep(seconds)
        except KeyboardInterrupt:
            outage.give_up_at = now  # Otherwise noting the interrupt in the store would wait too.
            raise
    return now < outage.give_up_at  # An interrupt in another thread may have changed it.


@lru_cache(maxsize=32)
def _backend(address: str, writing: bool) -> Backend:
    """Zarr's backend for a bucket.

    obstore makes the requests, since it has the conditional put that creates a store. boto3 finds
    the credentials and the endpoint, since it knows all the usual settings.
    """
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
    endpoint = session.client("s3").meta.endpoint_url
    unconfigured = Config(ignore_configured_endpoint_urls=True)
    amazon_endpoint = session.client("s3", config=unconfigured).meta.endpoint_url
    options: dict[str, Any] = {} if endpoint == amazon_endpoint else {"endpoint": endpoint}
    bucket = S3Store.from_url(
        address,
        # boto3 knows when temporary credentials expire, and renews them if it is asked in time.
        credential_provider=Boto3CredentialProvider(session, ttl=timedelta(seconds=1)),
        client_options={"allow_http": endpoint.startswith("http://")},
        retry_config={"max_retries": 3, "retry_timeout": timedelta(seconds=60)},
        **options,
    )
    return ObjectStore(bucket, read_only=not writing)


def _cause_of(error: Exception) -> str | None:
    """Why a request failed, or None if the error is not that of a request.

    Only a few words are taken from the server's answer, since the whole may quote the access key.
    """
    module = type(error).__module__
    if not isinstance(error, OSError) and not module.startswith(("obstore", "pyo3", "botocore")):
        return None

    text = str(error)
    if re.search(r"configured region|region '[\w-]+' is wrong|PermanentRedirect", text):
        return f"the bucket is in another region; set AWS_DEFAULT_REGION to {_right_region(text)}"
    http_status = re.search(r"status code: (\d+[\w ]*)", text)
    if http_status and _TRANSIENT.match(http_status[1]):
        return http_status[1]
    if s3_code := re.search(r"<Code>(\w+)</Code>", text):
        return s3_code[1]
    if http_status:
        return http_status[1]
    if re.search(r"error sending request|HTTP error|timed out|Could not connect", text):
        return _NO_ANSWER
    return text if module.startswith("botocore") else type(error).__name__


def _right_region(answer: str) -> str:
    if region := re.search(r"<Region>([\w-]+)<|expecting '([\w-]+)'", answer):
        return region[1] or region[2]
    return "that region"
