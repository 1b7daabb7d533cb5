#!/bin/sh
# load.sh FIRST: for each tenth of a second, uploads as many numbers as /tmp/size says, without waiting for the answers.
# Each upload is repeated until it is taken. Once the size is 0, it prints the first number that it has not sent.
send() {
  until timeout 2 wget -q -O /dev/null --header "Authorization: Bearer $TOKEN" --header "Idempotency-Key: $1" \
    --post-data "$(seq "$1" "$2")" "http://$FLOW_DRIVER_SERVICE_HOST:8080/$1" 2>/dev/null; do
    sleep 3
  done
}

# Sets `now`, in tenths of a second. On a busy node the uploads are fewer and larger, and the rate stays the same.
look() {
  IFS='. ' read -r seconds hundredths _ </proc/uptime
  now=$((seconds * 10 + ${hundredths%?}))
}

next=$1
echo "$FIRST_SIZE" >/tmp/size
look
while before=$now && sleep 0.1 && look && read -r size </tmp/size && [ "$size" != 0 ]; do
  end=$((next + size * (now - before)))
  [ "$end" = "$next" ] || send "$next" $((end - 1)) &
  next=$end
done
wait
echo "$next"
