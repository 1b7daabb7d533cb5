"""cql.py PORT STATEMENT: runs it on the Cassandra of the tests, and prints the first column of each row."""

import sys

from cassandra.auth import PlainTextAuthProvider
from cassandra.cluster import Cluster

login = PlainTextAuthProvider("cassandra", "cassandra")
with Cluster(["127.0.0.1"], int(sys.argv[1]), auth_provider=login, schema_metadata_enabled=False) as cluster:
    for row in cluster.connect().execute(sys.argv[2], timeout=60):
        print(row[0])
