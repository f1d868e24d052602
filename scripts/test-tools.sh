#!/usr/bin/env bash
# Installs the servers, verifiers and sample payloads that the tests use. `path` prints the cache.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

readonly examples=@octokit/webhooks-examples@7.6.1

download_examples() {
  need npm npm
  npm install --prefix . --ignore-scripts --no-audit --no-fund --loglevel error "$examples"
}

install() {
  "$scripts/kafka.sh" install
  "$scripts/postgres.sh" install
  "$scripts/nginx.sh" install
  python_env venv svix==2.9.1 'standardwebhooks[asymmetric]==1.4.2'
  cached node "$examples" download_examples
}

case ${1-}:$# in
  :0 | install:1) install ;;
  path:1) printf '%s\n' "$cache" ;;
  *) usage "[install | path]" ;;
esac
