#!/usr/bin/env bash
# Uses loopcast as another project would. Each trial is a function below.
#   usage: try.sh TRIAL BUILD_FOLDER [ARGUMENT...]
set -euxo pipefail
here=$(dirname "$(readlink -f "$0")")
build=$(readlink -f "$2")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp -r "$here/application" source
prefix=$work/moved

setting() { sed -n "s/^$1:[A-Z]*=//p" "$build/CMakeCache.txt"; }
launcher=$(setting MPIEXEC_EXECUTABLE)
libdir=$prefix/$(setting CMAKE_INSTALL_LIBDIR)

install_and_move() {
  cmake --install "$build" --prefix "$work/first" >/dev/null
  mv first "$prefix"
}

build_application() {
  cmake -S source -B application -DCMAKE_PREFIX_PATH="$prefix" "$@" >/dev/null
  cmake --build application --parallel "$(nproc)"
}

find_package() {
  install_and_move
  build_application
  "$launcher" -n 2 "$prefix/bin/loopcast" run source/nests/lengths.c n=50 --check
  rm -r source  # the nest is in the program
  "$launcher" -n 3 application/application

  # The library exports its API, and nothing of its layers or of what it stands on.
  nm --dynamic --defined-only --demangle "$libdir/libloopcast.so" | cut -d' ' -f3- >exports
  grep -q '^loopcast::Runtime::' exports
  if grep -vE '^((typeinfo|typeinfo name|vtable) for )?loopcast(::|_)' exports; then exit 1; fi
  if grep -E '^loopcast::(ParsedNest|Engine|Channel|detail)' exports; then exit 1; fi
}

pkg_config() {
  install_and_move
  local flags
  read -ra flags <<<"$(PKG_CONFIG_PATH=$libdir/pkgconfig pkg-config --cflags --libs loopcast)"
  cc -std=c11 -Wall -Wextra -pedantic -Werror source/main.c "${flags[@]}" -o application
  LD_LIBRARY_PATH=$libdir "$launcher" -n 3 ./application

  # What the launcher of the other MPI leaves in the environment.
  local foreign=OMPI_COMM_WORLD_SIZE
  [[ -z $(setting LOOPCAST_BUILT_ON_OPEN_MPI) ]] || foreign=PMI_SIZE
  if env LD_LIBRARY_PATH="$libdir" "$foreign=2" ./application 2>errors; then exit 1; fi
  grep -q "start it with $(basename "$launcher")" errors
}

# LLVM brings its own copy of isl. Unless loopcast has one compiled in, the application gets an error, and the remedy
# that the error names works.
llvm_first() {
  install_and_move
  build_application "-DLINK_FIRST=-Wl,--no-as-needed;$(setting loopcast_llvm_LLVM)"
  if [[ $(setting loopcast_isl_isl) == *PollyISL.a ]]; then
    "$launcher" -n 2 application/application
    return
  fi
  local status=0
  "$launcher" -n 2 application/application 2>errors || status=$?
  ((status == 3))
  grep -q 'before libisl' errors
  build_application "-DLINK_FIRST=-Wl,--no-as-needed;$(setting loopcast_isl_isl);$(setting loopcast_llvm_LLVM)"
  "$launcher" -n 2 application/application
}

# As on a compute node: in a private mount namespace, empty folders cover those of the system's headers.
no_headers() {
  unshare --map-root-user --mount mount -t tmpfs none /usr/include || exit 77
  install_and_move
  # shellcheck disable=SC2016  # the inner shell expands these
  unshare --map-root-user --mount bash -euc '
    for folder in /usr/include /usr/local/include /usr/lib/llvm-*/lib/clang/*/include; do
      [[ ! -d $folder ]] || mount -t tmpfs none "$folder"
    done
    [[ ! -e /usr/include/math.h ]] && exec "$@"' - \
    "$launcher" -n 2 "$prefix/bin/loopcast" run source/nests/lengths.c n=50 --check --fp strict
}

# fortran RANKS SOURCE
fortran() {
  install_and_move
  cmake -S "$here/fortran" -B application -DCMAKE_PREFIX_PATH="$prefix" -DSOURCE="$2" \
    -DCMAKE_Fortran_COMPILER="$(setting CMAKE_Fortran_COMPILER)" >/dev/null
  cmake --build application
  "$launcher" -n "$1" application/application
}

# python RANKS ARGUMENT...
python() {
  install_and_move
  PYTHONPATH=$prefix/$(setting LOOPCAST_PYTHON_FOLDER) PYTHONDONTWRITEBYTECODE=1 \
    "$launcher" -n "$1" "$(setting Python_EXECUTABLE)" "${@:2}"
}

deb() {
  cpack --config "$build/CPackConfig.cmake" -B packages
  dpkg-deb --field packages/*.deb Depends >depends
  [[ $(setting loopcast_isl_isl) == *.a ]] || grep -q libisl depends
  for package in libllvm19 libclang-cpp19 libmpich-dev; do grep -q "$package" depends; done
  apt-get install --simulate ./packages/*.deb
  dpkg-deb --extract packages/*.deb root
  mv root/usr "$prefix"
  build_application
  "$launcher" -n 2 application/application
}

# Builds the checkout's last commit anew.
fetch_content() {
  local root
  root=$(git -C "$here" rev-parse --show-toplevel)
  build_application -DLOOPCAST_URL="file://$root" -DLOOPCAST_TAG="$(git -C "$root" rev-parse HEAD)"
  "$launcher" -n 2 application/application
}

"$1" "${@:3}"
