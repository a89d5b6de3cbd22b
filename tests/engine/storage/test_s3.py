import json
import os
import re
import sys
import threading
import time
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import boto3
import pytest
from moto.server import ThreadedMotoServer

import compexp_dist
from compexp_dist import InputError, StoreError
from compexp_dist.engine.storage import s3
from compexp_dist.engine.storage.store import Store
from compexp_dist.kinds.registry import KINDS
from tests.samples import is_coordinate, saved, small

KEY, SECRET = "dummy-access-key", "dummy-secret-key"


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name
            for name in os.environ
            if name.startswith("AWS_") or name.lower().endswith("_proxy")
        ]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(name, value)
        yield boto3.Session().resource("s3").create_bucket(Bucket="bucket")
    server.stop()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_bucket_holds_a_store_as_a_folder_does(bucket, run, kind):
    store, expected = f"s3://bucket/{kind}.zarr", run(small(kind))
    assert run(small(kind), store) == expected
    chunks = (o for o in bucket.objects.filter(Prefix=f"{kind}.zarr") if "/c." in o.key)
    chunk = next(
        o for o in chunks if not is_coordinate(Path("store.zarr", *o.key.split("/")[1:-1]))
    )
    chunk.put(Body=b"junk")
    assert len(compexp_dist.status(store, verify=True)["damaged"]) == 1
    assert run(small(kind), store) == expected == compexp_dist.aggregate(store)
    with pytest.raises(InputError, match="another job"):
        run(small(kind, seed=8), store)
    assert run(small(kind, seed=8), store, overwrite=True)["complete"]


def test_no_credential_reaches_the_store_or_the_log(bucket, compexp):
    done = compexp("run", "-v", saved(small("oa")), "-o", "s3://bucket/run.zarr", "--json")
    assert json.loads(done.stdout)["complete"]
    failed = compexp("status", "-v", "s3://absent/run.zarr", code=1)
    assert "NoSuchBucket" in failed.stderr
    refused = compexp("status", "-v", f"s3://{KEY}:{SECRET}@bucket/run.zarr", code=2)
    stored = b"".join(found.get()["Body"].read() for found in bucket.objects.all())
    everything = stored + (done.stderr + failed.stderr + refused.stderr).encode()
    assert b"dummy" not in everything


def test_missing_credentials_and_buckets_are_named(bucket, monkeypatch):
    with pytest.raises(StoreError, match="NoSuchBucket"):
        compexp_dist.status("s3://absent/run.zarr")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(InputError, match="no credentials"):
        compexp_dist.status("s3://bucket/unseen.zarr")


@pytest.fixture
def front(bucket, monkeypatch):
    """A server before the bucket's. Its `refusal` of a request is (status, body), or None."""
    behind = urlsplit(os.environ["AWS_ENDPOINT_URL"]).netloc

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.keys.append(re.search(r"Credential=([^/]+)", self.headers["Authorization"])[1])
            if refusal := server.refusal():
                (code, content), headers = refusal, [("Content-Length", len(refusal[1]))]
            else:
                with closing(HTTPConnection(behind)) as connection:
                    connection.request(self.command, self.path, body, dict(self.headers))
                    reply = connection.getresponse()
                    code, content, headers = reply.status, reply.read(), reply.getheaders()
            self.send_response_only(code)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_PUT = do_HEAD = do_POST = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.keys, server.refusal = [], lambda: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.slow
def test_a_run_rides_out_a_server_that_refuses_for_a_while(front, run, caplog):
    start = []

    def refusal():
        start.extend([time.monotonic()] * (len(front.keys) > 20))
        return (503, b"<Code>SlowDown</Code>") if start and start[-1] < start[0] + 8 else None

    front.refusal = refusal
    assert run(small("oa"), "s3://bucket/outage.zarr") == run(small("oa"))
    assert "503 Service Unavailable; trying again" in caplog.text


@pytest.mark.slow
def test_an_outage_that_lasts_is_given_up_once_for_all_requests(front, monkeypatch):
    monkeypatch.setattr(s3, "_OUTAGE_SECONDS", 1.5)
    front.refusal = lambda: (503, b"")
    with pytest.raises(StoreError, match="503"):
        compexp_dist.status("s3://bucket/down.zarr")
    first = len(front.keys)
    with pytest.raises(StoreError, match="503"):
        compexp_dist.status("s3://bucket/down.zarr")
    assert len(front.keys) - first < first


def test_a_profile_gives_the_provider_and_renews_its_credentials(front, monkeypatch):
    Path("credentials.py").write_text(
        "import datetime as d, json, uuid\n"
        "end = (d.datetime.now(d.UTC) + d.timedelta(minutes=2)).isoformat()\n"
        "key = {'AccessKeyId': uuid.uuid4().hex, 'SecretAccessKey': 's', 'SessionToken': 't'}\n"
        "print(json.dumps({'Version': 1, 'Expiration': end} | key))"
    )
    process = f"{sys.executable} {Path('credentials.py').absolute()}"
    Path("config").write_text(
        f"[profile other]\nendpoint_url = {front.url}\ncredential_process = {process}"
    )
    for name in ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_PROFILE", "other")
    monkeypatch.setenv("AWS_CONFIG_FILE", "config")
    # Checked before any request, so that a fault here sends nothing to Amazon.
    assert s3._backend("s3://bucket/profile.zarr", False).store.config["endpoint"] == front.url
    for pause in (1.2, 0):
        assert Store.find("s3://bucket/profile.zarr") is None
        time.sleep(pause)
    assert front.keys[0] != front.keys[-1]


def test_credentials_that_a_login_has_replaced_are_read_again(front, monkeypatch):
    Store.find("s3://bucket/login.zarr")
    front.refusal = lambda: (400, b"<Code>ExpiredToken</Code>") if front.keys[-1] == KEY else None
    with pytest.raises(StoreError, match="credentials have expired"):
        Store.find("s3://bucket/login.zarr")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "renewed")
    assert Store.find("s3://bucket/login.zarr") is None


@pytest.mark.parametrize(
    "refusal",
    [
        (301, b"<Code>PermanentRedirect</Code>"),
        (400, b"the region 'us-east-1' is wrong; expecting 'eu-west-1'<Region>eu-west-1</Region>"),
    ],
)
def test_a_wrong_region_is_named(front, refusal):
    front.refusal = lambda: refusal
    with pytest.raises(StoreError, match="another region; set AWS_DEFAULT_REGION"):
        compexp_dist.status(f"s3://bucket/region{refusal[0]}.zarr")


def test_an_empty_folder_made_in_the_console_takes_a_store(bucket, run):
    bucket.put_object(Key="folder/", Body=b"")
    assert run(small("oa"), "s3://bucket/folder") == compexp_dist.aggregate("s3://bucket/folder")
