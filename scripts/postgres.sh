#!/usr/bin/env bash
# PostgreSQL on loopback, in the foreground, at postgres://millrace@127.0.0.1:PORT/postgres.
# SIGINT stops it at once; SIGTERM waits for its clients to leave.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# Debian keeps the server's programs off the PATH, in a folder per version.
bin_dir() {
  local initdb
  initdb=$(compgen -G '/usr/lib/postgresql/*/bin/initdb' | sort -V | tail -n 1) ||
    initdb=$(command -v initdb) || return
  dirname "$initdb"
}

install() { bin_dir >/dev/null || apt_install postgresql; }

run() {
  local port=$2 bin dir as_owner=()
  check_ports "$port"
  install
  bin=$(bin_dir)
  claim_dir "$1"
  dir=$PWD

  # PostgreSQL refuses to run as root. Changing user would clear the parent-death signal.
  if ((EUID == 0)); then
    as_owner=(setpriv --reuid postgres --regid postgres --clear-groups --pdeathsig keep)
    chmod a+x .
    # That user may be unable to walk to the folder, as under root's home: hand it over open.
    "${as_owner[@]}" test -x "$dir" || dir=/proc/self/fd/8
  fi
  cd /

  if [[ ! -d $dir/data ]]; then
    # Renamed when complete, so that an interrupted initdb starts over.
    rm -rf "$dir/data.new"
    mkdir -m 700 "$dir/data.new"
    ((EUID != 0)) || chown postgres: "$dir/data.new"
    "${as_owner[@]}" "$bin/initdb" --pgdata "$dir/data.new" --username millrace --auth trust \
      --encoding UTF8 --locale C --no-sync >/dev/null
    mv "$dir/data.new" "$dir/data"
  fi

  # The folder's lock shows that the last server has gone, even if its pid is in use again.
  rm -f "$dir/data/postmaster.pid"
  exec "${as_owner[@]}" "$bin/postgres" -D "$dir/data" -p "$port" \
    -c listen_addresses=127.0.0.1 -c unix_socket_directories= \
    -c max_connections=300 -c shared_buffers=256MB -c max_wal_size=4GB -c fsync=on
}

case ${1-}:$# in
  install:1) install ;;
  run:3) run "${@:2}" ;;
  *) usage "install | run DIR PORT" ;;
esac
