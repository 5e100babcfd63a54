#!/usr/bin/env bash
# Follows one page of the manual from top to bottom, in a new folder and on an installed loopcast.
#   usage: try.sh PAGE BUILD_FOLDER
#
# A block of code goes to the function try_LANGUAGE below. One without a language is prose, and so is one that follows
# a line `<!-- not run: REASON -->`. The folder starts with the sample algorithms, also under nests/, and a main.c.
set -euo pipefail
root=$(readlink -f "$(dirname "$0")/../..")
page=$(readlink -f "$1")
build=$(readlink -f "$2")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

setting() { sed -n "s/^$1:[A-Z]*=//p" "$build/CMakeCache.txt"; }

set_up() {
  local prefix=$work/prefix libdir
  libdir=$prefix/$(setting CMAKE_INSTALL_LIBDIR)
  cmake --install "$build" --prefix "$prefix" >/dev/null
  # A launcher looks for its helpers beside itself, so a link to it would not do.
  printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$(setting MPIEXEC_EXECUTABLE)" >"$prefix/bin/mpiexec"
  chmod +x "$prefix/bin/mpiexec"
  # Some pages name MPICH's launcher, which cannot start a build on Open MPI.
  [[ -z $(setting LOOPCAST_BUILT_ON_OPEN_MPI) ]] || ln -s mpiexec "$prefix/bin/mpiexec.mpich"
  export PATH=$prefix/bin:$PATH PKG_CONFIG_PATH=$libdir/pkgconfig CMAKE_PREFIX_PATH=$prefix LD_LIBRARY_PATH=$libdir
  export LOOPCAST_CACHE_DIR=$work/cache
  read -ra flags <<<"$(pkg-config --cflags --libs loopcast)"
  read -ra includes <<<"$(pkg-config --cflags loopcast)"
  mkdir -p "$work"/user/{build,nests}
  cd "$work/user"
  ln -s "$prefix/bin/loopcast" build/loopcast
  cp "$root"/tests/nests/algorithms/*.c nests
  cp nests/*.c "$root/tests/package/application/main.c" .
  touch "$work"/{fragments,commands}
}

# The file that a block's first line names, as in `// lu.c`.
name_of() { sed -nE '1s|^// ([a-z0-9_]+\.[a-z]+)$|\1|p' "$1"; }

# A whole file. The page's commands may use it by its name.
try_c() {
  local name
  name=$(name_of "$1")
  cp "$1" "${name:=unnamed.c}"
  cc -std=c11 -Wall -Werror -fsyntax-only "$name" "${includes[@]}"
  ! grep -q '^int main(' "$name" || { cc "$name" "${flags[@]}" -o program && mpiexec -n 2 ./program; }
}

# A named file is left to the page's commands. The other blocks are one function, which runs at the end.
try_cpp() {
  local name
  name=$(name_of "$1")
  if [[ -n $name ]]; then cp "$1" "$name"; else cat "$1" >>"$work/fragments"; fi
}

# All blocks together build that function.
try_cmake() { cat "$1" >>"$work/commands"; }

# Whole programs. A build without the language cannot follow its page.
try_python() {
  [[ $(setting LOOPCAST_BUILD_PYTHON) == ON ]] || exit 77
  PYTHONPATH=$work/prefix/$(setting LOOPCAST_PYTHON_FOLDER) mpiexec -n 2 "$(setting Python_EXECUTABLE)" "$1"
}

try_fortran() {
  [[ $(setting LOOPCAST_BUILD_FORTRAN) == ON ]] || exit 77
  cp "$1" program.f90
  cmake -S "$root/tests/package/fortran" -B fortran -DSOURCE="$PWD/program.f90" --log-level=WARNING
  cmake --build fortran
  mpiexec -n 2 fortran/application
}

try_json() { jq empty "$1"; }

# ./dev would run this very test.
try_sh() { bash -euo pipefail <(grep -vE '^(RANKS=[0-9]+ )?\./dev ' "$1"); }

# Measured and predicted figures vary, and with them the widths of columns.
blurred() {
  sed -E 's/[0-9.]+ (ns|us|ms|s)\b|[0-9]+\.[0-9]+%?|[0-9]+%/#/g; s/([0-9])\*/\1/; s/ +/ /g; s/^ //; s/ $//' "$1"
}

# Commands after `$ `. The other lines must be among what they print, in that order. `...` stands for the rest.
# They must succeed, unless an error is shown.
try_console() {
  local status=0 must_fail=0
  bash -euo pipefail <(sed -n 's/^\$ //p' "$1") >"$work/printed" 2>&1 || status=1
  cat "$work/printed"
  ! grep -q 'error: ' "$1" || must_fail=1
  ((status == must_fail))
  blurred "$work/printed" >"$work/actual"
  blurred "$1" | awk -v actual="$work/actual" '
    /^(\$ .*|\.\.\.|)$/ { next }
    { while ((getline line <actual) > 0) if (line == $0) next; print "not printed: " $0; exit 1 }'
}

# The fragments may use a size `n`, and a `runtime` if they make none.
run_fragments() {
  [[ -s $work/fragments || -s $work/commands ]] || return 0
  cat >fragments.cpp <<TEXT
#include <loopcast/loopcast.hpp>
$(grep '^#include' "$work/fragments")
int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const int n = 200;
  loopcast::Runtime runtime(MPI_COMM_WORLD);
  {
$(grep -v '^#include' "$work/fragments")
  }
  MPI_Finalize();
}
TEXT
  local target=fragments
  if [[ -s $work/commands ]]; then
    target=$(sed -nE '/^target_link_libraries/{s/.*\(([a-z_]+) .*/\1/p;q}' "$work/commands")
    printf '%s\n' 'cmake_minimum_required(VERSION 3.24)' 'project(page C CXX)' \
      "add_executable($target fragments.cpp)" | cat - "$work/commands" >CMakeLists.txt
    cmake -B build --log-level=WARNING
    cmake --build build
  else
    c++ -std=c++17 fragments.cpp "${flags[@]}" -o "build/$target"
  fi
  mpiexec -n 2 "build/$target"
}

# Each block becomes a file LINE.LANGUAGE.
mkdir "$work/blocks"
awk -v folder="$work/blocks" '
  /^```/ { inside = !inside; file = inside && NF && $0 != "```" && !waived ? sprintf("%s/%04d.%s", folder, NR, substr($1, 4)) : ""; next }
  file { print >file }
  NF { waived = /^<!-- not run: .+ -->$/ }' "$page"
compgen -G "$work/blocks/*" >/dev/null || exit 77

set_up
for block in "$work"/blocks/*; do
  echo "== $page, line $(basename "$block" | sed -E 's/^0*//; s/\./: /')"
  "try_${block##*.}" "$block" </dev/null
done
run_fragments
