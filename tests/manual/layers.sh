#!/usr/bin/env bash
# The check of the layers must pass a clean tree, and name each kind of breach.
set -euo pipefail
check=$(readlink -f "$(dirname "$0")/../../.ci/layers")
tree=$(mktemp -d)
trap 'rm -rf "$tree"' EXIT
cd "$tree"
mkdir -p include support mapper/{ir,cost,new} jit runtime/api tools bindings
echo '#include "mapper/ir/program.hpp"' >mapper/cost/cost.cpp
"$check"

# usage: is_found FILE LINE WORDS
is_found() {
  echo "$2" >"$1"
  if "$check" 2>errors; then exit 1; fi
  grep "^$1:1: .*$3" errors
  rm "$1"
}
is_found mapper/ir/a.cpp '#include "mapper/cost/cost.hpp"' 'mapper/ir may not include'
is_found support/a.hpp '#include "runtime/api/state.hpp"' 'support may not include'
is_found mapper/new/a.cpp '' 'in no layer'
is_found mapper/ir/a.cpp '#include <mpi.h>' 'knows MPI'
is_found mapper/ir/a.cpp '#include <clang/AST/AST.h>' 'Clang stays'
is_found mapper/cost/a.cpp '#include <lpsolve/lp_lib.h>' 'lp_solve stays'
is_found runtime/api/a.cpp 'MPI_Barrier(world);' 'call MPI'
is_found bindings/a.cpp '#include "runtime/api/state.hpp"' 'bindings may not include'
