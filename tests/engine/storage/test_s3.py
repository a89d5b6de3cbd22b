import json
import os

import boto3
import pytest
from moto.server import ThreadedMotoServer

import compexp_dist
from compexp_dist import InputError, StoreError
from compexp_dist.kinds.registry import KINDS
from tests.samples import saved, small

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
    chunk = next(o for o in bucket.objects.filter(Prefix=f"{kind}.zarr") if "/c." in o.key)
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
