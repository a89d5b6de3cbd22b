# Mutual TLS: export DASK_CONFIG=/path/to/this/file for the scheduler, each worker and the launcher.
# The paths start at the working folder; make them absolute for real use.
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: ca.pem
      scheduler: { cert: scheduler.pem, key: scheduler.key }
      worker: { cert: worker.pem, key: worker.key }
      client: { cert: client.pem, key: client.key }
