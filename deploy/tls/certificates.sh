#!/bin/bash
# Makes a private authority and a certificate for each role, valid for a year.
# Whoever holds one of the keys can run code on the cluster.
# Usage: certificates.sh FOLDER
set -eu
umask 077
mkdir -p "$1"
cd "$1"
if [ -e ca.key ]; then
  echo "$1 already holds an authority; choose another folder" >&2
  exit 2
fi
new=(req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 365)
openssl "${new[@]}" -subj /CN=compexp-authority -keyout ca.key -out ca.pem \
  -addext keyUsage=critical,keyCertSign
for role in scheduler worker client; do
  openssl "${new[@]}" -subj "/CN=compexp-$role" -keyout "$role.key" -out "$role.pem" \
    -CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE
done
