#!/usr/bin/env bash
# Starts a Ballista scheduler and two executors on loopback, runs examples/ballista.rs against them,
# and stops them. All four are processes of that one program. Arguments go to `cargo build`.
set -euo pipefail
cd "$(dirname "$0")/.."

program=$(cargo build --features ballista --example ballista --message-format json-render-diagnostics "$@" |
    sed -n 's/.*"executable":"\([^"]*examples[^"]*\)".*/\1/p')

answers() {
    (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

port=$((20000 + RANDOM % 10000))
while answers "$port"; do
    port=$((port + 1))
done
export UDF_BALLISTA_SCHEDULER=127.0.0.1:$port

scheduler=
executors=()
stop() {
    trap '' INT TERM HUP
    # An executor tells the scheduler that it leaves, so the executors go first.
    for process in ${executors[@]+"${executors[@]}"} $scheduler; do
        kill "$process" 2>/dev/null || true
        wait "$process" 2>/dev/null || true
    done
}
trap stop EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP

UDF_BALLISTA_ROLE=scheduler "$program" &
scheduler=$!
until answers "$port"; do
    kill -0 "$scheduler"
    sleep 0.1
done
for _ in 1 2; do
    UDF_BALLISTA_ROLE=executor UDF_BALLISTA_TASKS=1 "$program" &
    executors+=($!)
done

"$program"
