# shellcheck shell=bash
# Argument handling for the launch scripts, which source this file.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
dry_run=false
train_args=()

fail() {
  printf '%s: %s\n' "${0##*/}" "$1" >&2
  exit 2
}

# Prints the comment at the top of the calling script.
usage() {
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

# Prints its arguments on one line that bash reads back as the same words.
quote() {
  local line
  printf -v line '%q ' "$@"
  printf '%s\n' "${line% }"
}

# Sets opt_NAME from --NAME wherever the caller gave that variable a default; the rest go to `train_args`.
# These are plain variables because macOS's bash has no associative arrays.
parse() {
  local name
  while (($#)); do
    name=${1%%=*}
    name=opt_${name#--}
    if [[ $1 == --dry-run ]]; then
      dry_run=true
    elif [[ $1 == --help || $1 == -h ]]; then
      usage
      exit 0
    elif [[ $1 == -- ]]; then
      train_args+=("${@:2}")
      return
    elif [[ $1 == --* && $name =~ ^[a-z_]+$ && -n ${!name+known} ]]; then
      if [[ $1 == *=* ]]; then
        printf -v "$name" %s "${1#*=}"
      else
        (($# > 1)) || fail "$1 needs a value"
        shift
        printf -v "$name" %s "$1"
      fi
    else
      train_args+=("$1")
    fi
    shift
  done
}

# A mistyped flag must fail here, and not on machines that are already being paid for.
require_config_flags() {
  local argument
  for argument in "${train_args[@]}"; do
    [[ $argument != --* || $argument == --config* ]] || fail "unknown flag ${argument%%=*} (see --help)"
  done
}

require() {
  local name
  for name in "${@/#/opt_}"; do
    [[ -n ${!name} ]] || fail "--${name#opt_} is required (see --help)"
  done
}

require_count() {
  [[ $2 =~ ^[1-9][0-9]*$ ]] || fail "$1 must be a whole number above 0, got '$2'"
}

require_whole() {
  [[ $2 =~ ^(0|[1-9][0-9]*)$ ]] || fail "$1 must be a whole number, got '$2'"
}

# Runs a command, or only prints it under --dry-run.
run() {
  if $dry_run; then
    quote "$@"
  else
    command -v "$1" >/dev/null || fail "$1 is not installed"
    "$@"
  fi
}

# The Python that has sic_jax: $PYTHON, an active environment, the checkout's own, or the one on the PATH.
find_python() {
  local own=$root/.venv/bin/python
  if [[ -z ${PYTHON:-}${VIRTUAL_ENV:-} && -x $own ]]; then
    printf '%s\n' "$own"
  else
    printf '%s\n' "${PYTHON:-python3}"
  fi
}
