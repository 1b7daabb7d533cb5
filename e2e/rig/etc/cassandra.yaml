cluster_name: rig
num_tokens: 1
partitioner: org.apache.cassandra.dht.Murmur3Partitioner
endpoint_snitch: SimpleSnitch
commitlog_sync: periodic
commitlog_sync_period: 10s
listen_address: 127.0.0.1
rpc_address: 127.0.0.1
authenticator: PasswordAuthenticator
# The tests keep the machine busy.
write_request_timeout: 20s
read_request_timeout: 20s
range_request_timeout: 20s
request_timeout: 20s
