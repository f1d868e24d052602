#!/usr/bin/env bash
# nginx with deploy/nginx.conf on loopback, in the foreground.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

PATH=$PATH:/usr/sbin

install() {
  if have nginx; then return; fi
  apt_install nginx-light
  # The package starts a service on port 80 of every interface, which nobody asked for.
  if [[ -d /run/systemd/system ]]; then as_root systemctl disable --quiet --now nginx; fi
}

run() {
  local port=$2 ingestor=$3 management=$4 address
  check_ports "$port"
  for address in "$ingestor" "$management"; do
    [[ $address =~ ^[][A-Za-z0-9.:_-]+:[0-9]+$ ]] || die "'$address' is not HOST:PORT"
  done
  install
  claim_dir "$1"
  sed -e "s/\${LISTEN_ADDR}/127.0.0.1:$port/" \
    -e "s/\${INGESTOR_ADDR}/$ingestor/" \
    -e "s/\${MANAGEMENT_ADDR}/$management/" \
    "$scripts/../deploy/nginx.conf" >nginx.conf
  # One process, since workers would outlive a killed master and keep the port.
  exec nginx -p "$PWD" -c nginx.conf -e stderr -g 'daemon off; master_process off;'
}

case ${1-}:$# in
  install:1) install ;;
  run:5) run "${@:2}" ;;
  *) usage "install | run DIR PORT INGESTOR_ADDR MANAGEMENT_ADDR" ;;
esac
