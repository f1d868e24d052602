#!/usr/bin/env bash
# The four services on Kafka and PostgreSQL, behind one URL, until interrupted.
#
#   MILLRACE_BIN_DIR   where the four binaries are (required)
#   STACK_PORT         the URL's port (8080); the parts take the nine ports after it
#   STACK_JAEGER_PORT  Jaeger's query port (16686)
#   STACK_TRACES       `off` leaves out Jaeger and the exporter
#   STACK_DIR          data, keys, NAME.log and NAME.pid (the cache's stack folder)
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

(($# == 0)) || usage "(no arguments; its settings are variables, listed at the top of the file)"

readonly services=(ingestor processor delivery management)
readonly dir=${STACK_DIR:-$cache/stack}
readonly traces=${STACK_TRACES:-on}
readonly ready_seconds=120 stop_seconds=30

declare -A pid=() port=([nginx]=${STACK_PORT:-8080})
check_ports "${port[nginx]}"
for name in "${services[@]}" kafka kafka-controller postgres; do
  port[$name]=$((port[nginx] + ${#port[@]}))
done
readonly url=http://127.0.0.1:${port[nginx]}

case $traces in
  on)
    port["otlp-grpc"]=$((port[nginx] + 8))
    port["otlp-http"]=$((port[nginx] + 9))
    port[jaeger]=${STACK_JAEGER_PORT:-16686}
    ;;
  off) ;;
  *) die "STACK_TRACES is 'on' or 'off', not '$traces'" ;;
esac
check_ports "${port[@]}"

check_binaries() {
  local name
  [[ -n ${MILLRACE_BIN_DIR-} ]] || die "set MILLRACE_BIN_DIR, or use 'make stack'"
  for name in "${services[@]}"; do
    [[ -x $MILLRACE_BIN_DIR/millrace-$name ]] || die "no millrace-$name in $MILLRACE_BIN_DIR"
  done
}

listening() { [[ -n $(ss -Hltn "sport = :$1") ]]; }

answers() { curl --silent --fail --noproxy '*' --max-time 2 --output /dev/null "$1"; }

check_ports_free() {
  local name setting
  for name in nginx "${!port[@]}"; do
    listening "${port[$name]}" || continue
    setting=STACK_PORT
    [[ $name != jaeger ]] || setting=STACK_JAEGER_PORT
    die "port ${port[$name]}, for $name, is taken: stop what holds it, or set $setting"
  done
}

install() {
  local name
  need curl curl
  for name in kafka postgres nginx; do "$scripts/$name.sh" install; done
  [[ $traces == off ]] || "$scripts/jaeger.sh" install
}

# secret NAME: made once, since the stored data depends on it.
secret() {
  [[ -s $dir/$1 ]] || (umask 077 && od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$dir/$1")
  cat "$dir/$1"
}

# On SIGTERM PostgreSQL would wait for its clients to leave.
stop_signal() { if [[ $1 == postgres ]]; then echo INT; else echo TERM; fi; }

# start NAME COMMAND...: a session of its own keeps Ctrl-C from the part, so that `stop` sets the
# order. The parent-death signal covers a SIGKILL of this script.
start() {
  setsid setpriv --pdeathsig "$(stop_signal "$1")" "${@:2}" &>"$dir/$1.log" 7<&- &
  pid[$1]=$!
  echo "$!" >"$dir/$1.pid"
}

alive() { kill -0 "${pid[$1]}" 2>/dev/null; }

fail() {
  tail -n 5 "$dir/$1.log" >&2
  die "$1 $2; read $dir/$1.log"
}

check_alive() {
  local name
  for name in "${!pid[@]}"; do alive "$name" || fail "$name" "has stopped"; done
}

# await NAME CHECK...
await() {
  local deadline=$((SECONDS + ready_seconds))
  until "${@:2}"; do
    check_alive
    ((SECONDS < deadline)) || fail "$1" "was not ready after $ready_seconds s"
    sleep 0.2
  done
}

stop() {
  local name deadline=$((SECONDS + stop_seconds)) started=()
  for name; do [[ -z ${pid[$name]-} ]] || started+=("$name"); done
  for name in "${started[@]}"; do
    if alive "$name"; then kill -s "$(stop_signal "$name")" "${pid[$name]}"; fi
  done
  for name in "${started[@]}"; do
    while alive "$name" && ((SECONDS < deadline)); do sleep 0.1; done
    if alive "$name"; then
      say "$name did not stop in $stop_seconds s; killing it"
      kill -KILL "${pid[$name]}"
    fi
    wait "${pid[$name]}" 2>/dev/null
    rm -f "$dir/$name.pid"
  done
}

# The services drain into the servers, so they go first.
stop_all() {
  set +e
  trap '' INT TERM HUP PIPE
  stop nginx "${services[@]}"
  stop kafka postgres jaeger
  rm -f "$dir/stack.pid"
}

start_servers() {
  start kafka "$scripts/kafka.sh" run "$dir/kafka" "${port[kafka]}" "${port[kafka-controller]}"
  start postgres "$scripts/postgres.sh" run "$dir/postgres" "${port[postgres]}"
  if [[ $traces == on ]]; then
    start jaeger "$scripts/jaeger.sh" run "$dir/jaeger" \
      "${port[otlp-grpc]}" "${port[otlp-http]}" "${port[jaeger]}"
    await jaeger answers "http://127.0.0.1:${port[jaeger]}/api/services"
    await jaeger listening "${port[otlp-http]}"
  fi
  await postgres pg_isready --quiet -h 127.0.0.1 -p "${port[postgres]}" -U millrace -d postgres
  # The broker opens this port only once it can serve.
  await kafka listening "${port[kafka]}"
}

export_settings() {
  MILLRACE_SECRET_KEY=$(secret secret-key)
  MILLRACE_BOOTSTRAP_KEY=$(secret bootstrap-key)
  export MILLRACE_SECRET_KEY MILLRACE_BOOTSTRAP_KEY
  export MILLRACE_DATABASE_URL=postgres://millrace@127.0.0.1:${port[postgres]}/postgres
  export MILLRACE_KAFKA_BROKERS=127.0.0.1:${port[kafka]}
  export MILLRACE_ALLOW_DESTINATION_CIDR=127.0.0.0/8
  export MILLRACE_TRUSTED_PROXY_CIDR=127.0.0.1/32
  export MILLRACE_PUBLIC_URL=$url

  unset OTEL_EXPORTER_OTLP_ENDPOINT OTEL_EXPORTER_OTLP_TRACES_ENDPOINT
  if [[ $traces == on ]]; then
    local receiver=otlp-http
    export OTEL_EXPORTER_OTLP_PROTOCOL=${OTEL_EXPORTER_OTLP_PROTOCOL:-http/protobuf}
    [[ $OTEL_EXPORTER_OTLP_PROTOCOL != grpc ]] || receiver=otlp-grpc
    export OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:${port[$receiver]}
  fi
}

start_services() {
  local name data
  for name in "${services[@]}"; do
    # Management and delivery must see the same files of a `file` destination.
    data=$dir/${name/management/delivery}
    start "$name" "$MILLRACE_BIN_DIR/millrace-$name" \
      --listen "127.0.0.1:${port[$name]}" --data-dir "$data"
  done
  for name in "${services[@]}"; do
    await "$name" answers "http://127.0.0.1:${port[$name]}/v1/ready"
  done
  start nginx "$scripts/nginx.sh" run "$dir/nginx" "${port[nginx]}" \
    "127.0.0.1:${port[ingestor]}" "127.0.0.1:${port[management]}"
  await nginx answers "$url/v1/ready"
}

announce() {
  echo "Millrace is ready. Ctrl-C stops it."
  echo "  URL     $url"
  echo "  Key     $MILLRACE_BOOTSTRAP_KEY"
  if [[ $traces == on ]]; then
    echo "  Jaeger  http://127.0.0.1:${port[jaeger]}"
    [[ -n ${JAEGER_BIN-} ]] ||
      echo "          API only (/api/traces/TRACE_ID); scripts/jaeger.sh says how to get its pages"
  fi
  echo "  Logs    $dir"
}

check_binaries
need ss iproute2
mkdir -p "$dir"
exec 7<"$dir"
flock -n 7 || die "a stack is already running in $dir: stop it, or set STACK_DIR and STACK_PORT"
check_ports_free
install

trap stop_all EXIT
trap 'exit 0' INT TERM HUP
echo "$$" >"$dir/stack.pid"
start_servers
export_settings
start_services
announce

while check_alive; do wait -n || true; done
