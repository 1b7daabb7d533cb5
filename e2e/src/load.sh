#!/bin/sh
# load.sh FIRST: ten times a second, uploads as many numbers as /tmp/size says, without waiting for the answers. Each
# upload is repeated until it is taken. Once the size is 0, it prints the first number that it has not sent.
send() {
  until timeout 2 wget -q -O /dev/null --header "Authorization: Bearer $TOKEN" --header "Idempotency-Key: $1" \
    --post-data "$(seq "$1" "$2")" "http://$FLOW_DRIVER_SERVICE_HOST:8080/$1" 2>/dev/null; do
    sleep 3
  done
}

next=$1
echo "$FIRST_SIZE" >/tmp/size
while read -r size </tmp/size && [ "$size" != 0 ]; do
  send "$next" $((next + size - 1)) &
  next=$((next + size))
  sleep 0.1
done
wait
echo "$next"
