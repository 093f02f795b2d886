#!/usr/bin/env bash
# Starts a Spark Connect server with two executors, runs a command against it, and stops it.
#
#   examples/spark.sh                      runs the Spark example
#   examples/spark.sh cargo test --features spark --test spark
#   examples/spark.sh --install            only installs Spark
#
# Before the command, `--executors 2`, `--cores 1`, `--server-memory 2g` and
# `--server-host localhost` change the cluster. Executors prefer blocks from their own host, which
# is named 127.0.0.1, so to them the server is on another machine.
# SPARK_VERSION picks another release of Spark than 4.3.0.
# The command finds the server in SPARK_REMOTE, and Spark in SPARK_HOME and PYSPARK_PYTHON.
set -euo pipefail

cd "$(dirname "$0")/.."
executors=2 cores=1 server_memory=2g server_host=localhost
while :; do
    case ${1:-} in
    --executors) executors=${2:?--executors needs a number} ;;
    --cores) cores=${2:?--cores needs a number} ;;
    --server-memory) server_memory=${2:?--server-memory needs a size} ;;
    --server-host) server_host=${2:?--server-host needs a name} ;;
    *) break ;;
    esac
    shift 2
done
[ $# -gt 0 ] || set -- cargo run --features spark --example spark

fail() {
    echo "error: $*" >&2
    exit 1
}

command -v java >/dev/null || fail "Spark needs Java 17 or 21 (Debian: default-jdk-headless)"
command -v "${PROTOC:-protoc}" >/dev/null ||
    fail "Spark's Rust client needs protoc to build (Debian: protobuf-compiler libprotobuf-dev)"
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Spark needs Python 3.11 or later, as python3"

mkdir -p "${CARGO_TARGET_DIR:-target}/spark"
folder=$(cd "${CARGO_TARGET_DIR:-target}/spark" && pwd)
packages=("pyspark==${SPARK_VERSION:-4.3.0}" pyarrow==26.0.1)
export PYSPARK_PYTHON=$folder/venv/bin/python
if [ "$(cat "$folder/venv/installed" 2>/dev/null)" != "${packages[*]}" ]; then
    echo "Installing ${packages[*]} in $folder/venv" >&2
    python3 -m venv --clear "$folder/venv"
    "$PYSPARK_PYTHON" -m pip install --quiet --disable-pip-version-check "${packages[@]}"
    echo "${packages[*]}" >"$folder/venv/installed"
fi
[ "$1" != --install ] || exit 0

installed=$("$PYSPARK_PYTHON" -c 'import pyspark; print(pyspark.__path__[0])')
port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')

scratch=$(mktemp -d "$folder/run.XXXXXX")
log=$folder/server.log
server=

stop() {
    trap '' INT TERM HUP
    if [ -n "$server" ]; then
        kill -TERM -- "-$server" 2>/dev/null || true
        for _ in $(seq 100); do
            kill -0 -- "-$server" 2>/dev/null || break
            sleep 0.1
        done
        kill -KILL -- "-$server" 2>/dev/null || true
    fi
    cat "$scratch"/work/*/*/stderr >"$folder/executors.log" 2>/dev/null || true
    rm -rf "$scratch"
}
trap stop EXIT
trap 'exit 130' INT
trap 'exit 143' TERM HUP

# The executors keep their files in Spark's home, so each run has its own. This one also lacks
# pyspark.zip, which every Python worker would compile anew.
export SPARK_HOME=$scratch
ln -s "$installed/bin" "$installed/jars" "$log" "$SPARK_HOME"
# The tests and the benchmark read in the logs where each block of a broadcast came from and went.
mkdir "$SPARK_HOME/conf"
cat >"$SPARK_HOME/conf/log4j2.properties" <<END
appender.console.type = Console
appender.console.name = console
appender.console.target = SYSTEM_ERR
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d{HH:mm:ss} %p %c{1}: %m%n%ex
rootLogger.level = info
rootLogger.appenderRef.console.ref = console
logger.blocks.name = org.apache.spark.storage.BlockManager
logger.blocks.level = debug
END

echo "Starting Spark on 127.0.0.1:$port, with its logs in $folder" >&2
# Job control gives the server and its executors a process group, which `stop` ends as a whole.
set -m
(
    cd "$scratch"
    unset SPARK_REMOTE
    export SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_HOSTNAME=127.0.0.1 SPARK_SCALA_VERSION=2.13
    export SPARK_LOCAL_DIRS=$scratch/local
    exec "$SPARK_HOME/bin/spark-submit" \
        --master "local-cluster[$executors,$cores,1536]" \
        --driver-memory "$server_memory" \
        --driver-java-options "-Djava.io.tmpdir=\"$scratch\"" \
        --conf spark.driver.host="$server_host" \
        --conf spark.driver.bindAddress=127.0.0.1 \
        --conf spark.executor.memory=1536m \
        --conf spark.connect.grpc.binding.address=127.0.0.1 \
        --conf spark.connect.grpc.binding.port="$port" \
        --conf spark.scheduler.minRegisteredResourcesRatio=1 \
        --conf spark.sql.shuffle.partitions=4 \
        --conf spark.task.maxFailures=2 \
        --conf spark.ui.enabled=false \
        --class org.apache.spark.sql.connect.service.SparkConnectServer spark-internal
) </dev/null >"$log" 2>&1 &
server=$!
set +m
disown

waited=0
until (: <>"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do
    if ! kill -0 "$server" 2>/dev/null || [ $((waited += 1)) -gt 600 ]; then
        tail -n 30 "$log" >&2
        fail "Spark did not start; the lines above end its log"
    fi
    sleep 0.5
done

SPARK_REMOTE=sc://127.0.0.1:$port "$@"
