#!/usr/bin/env bash
# Installs what the Rust build needs, where it is missing.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

(($# == 0)) || usage "(no arguments)"
have cargo || die "cargo is not on the PATH; install Rust with rustup, then try again"

missing=()
have cc || missing+=(gcc libc6-dev)
have c++ || missing+=(g++)
have make || missing+=(make)
have curl || missing+=(curl ca-certificates)
# The vendored OpenSSL needs modules that a minimal perl lacks.
perl -MFindBin -MIPC::Cmd -e 1 2>/dev/null || missing+=(perl)
((${#missing[@]} == 0)) || apt_install "${missing[@]}"
need_python
