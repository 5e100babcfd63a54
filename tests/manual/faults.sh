#!/usr/bin/env bash
# try.sh must fail on a page that is wrong.
#   usage: faults.sh BUILD_FOLDER
set -euo pipefail
build=$1
page=$(mktemp)
trap 'rm -f "$page"' EXIT

# usage: fails WORDS_OF_THE_FAILURE LANGUAGE LINE...
fails() {
  local output
  printf '%s\n' "\`\`\`$2" "${@:3}" '```' >"$page"
  if output=$("$(dirname "$0")/try.sh" "$page" "$build" 2>&1) || [[ $output != *"$1"* ]]; then
    printf 'expected a failure with "%s" on:\n%s\nbut got:\n%s\n' "$1" "$(cat "$page")" "$output"
    exit 1
  fi
}

fails "does not know '--rnaks'" sh 'loopcast explain lu.c --rnaks 2' 'true'
fails 'not printed: lu on 2 ranks' console '$ loopcast run lu.c n=4' 'lu on 2 ranks'
fails 'check passed' console '$ loopcast run lu.c n=4 --check && echo error: ' 'error: '
fails 'undeclared' c 'void f(double* a) { a[0] = b; }'
fails 'absent.c' cpp 'auto nest = runtime.add_nest_file("absent.c");'
fails 'try_cobol' cobol 'STOP RUN.'
