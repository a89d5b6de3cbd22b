#!/bin/bash
# Submits a job whose store is in a bucket, and follows it. Needs the s3 extra, and credentials in
# the AWS_* variables or ~/.aws, here and on each worker. AWS_ENDPOINT_URL names another provider.
# Usage: s3.sh JOB s3://BUCKET/NAME.zarr [--scheduler ADDRESS]
set -eu
job=$1 store=$2
compexp run "$job" -o "$store" --detach "${@:3}"
compexp status "$store" --watch
compexp aggregate "$store"
