#!/usr/bin/env bash
# The parts of the slow suite that take packages from conda-forge, by micromamba. Each is a function below.
#   usage: conda_forge.sh PART
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/../.."
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CCACHE_BASEDIR=$root CCACHE_NOHASHDIR=1

# environment FOLDER PACKAGE...
environment() { [[ -d $1 ]] || micromamba create --yes --quiet --channel conda-forge --prefix "$@"; }

# check_samples LAUNCHER COMMAND FOLDER...
check_samples() {
  local folder nest sizes
  for folder in "${@:3}"; do
    for nest in "tests/nests/$folder"/*.c*; do
      read -ra sizes < <(sed -n 's,^// check: ,,p' "$nest")
      echo -n "$nest: "
      "$1" -n 2 "$2" run "$nest" "${sizes[@]}" --spread --check --machine default </dev/null | grep 'check passed'
    done
  done
}

# With this system's compiler, so that all but the files that know LLVM come from its cache. lp_solve is shared.
llvm() {
  local version build packages
  ./dev build loopcast_command
  for version in ${VERSIONS:-20 21 22}; do
    build=$root/build-llvm$version packages=$root/build-llvm$version/packages
    environment "$packages" {clangdev,llvmdev}="$version" lp_solve
    # The environment's other headers must not hide the system's.
    mkdir -p "$build/llvm/include"
    ln -sfn "$packages/lib" "$build/llvm/lib"
    ln -sfn "$packages"/include/{llvm,llvm-c,clang,clang-c} "$build/llvm/include"
    cmake -B "$build" --log-level=WARNING -G Ninja -DCMAKE_{C,CXX}_COMPILER_LAUNCHER=ccache -DLOOPCAST_WERROR=ON \
      -DLOOPCAST_LLVM_ROOT="$build/llvm" -Dloopcast_lp_solve_LIBRARY="$packages/lib/liblpsolve55.so" \
      -DCMAKE_EXE_LINKER_FLAGS="-L$packages/lib -Wl,-rpath,$packages/lib" \
      -DCMAKE_DISABLE_FIND_PACKAGE_benchmark=ON
    cmake --build "$build" --parallel "$(nproc)" --target loopcast_command {frontend,mapper,jit,cxx}_tests
    ctest --test-dir "$build" --output-on-failure --no-tests=error --parallel "$(nproc)" \
      -R "${TESTS:-^(frontend|mapper|jit|cxx\.3)$}"
    check_samples mpiexec.mpich "$build/loopcast" cxx
  done
}

# The manual's own commands, on a copy of the last commit, in an empty home. Root plays a user without rights.
conda() {
  local home=$work/home as_user=()
  git clone --quiet . "$home/loopcast"
  sed -n '/^## With conda/,/^## /p' docs/install.md | awk '/^```/ { inside = $0 == "```sh"; next } inside' >"$home/steps"
  cat >>"$home/steps" <<'TEXT'
micromamba install --yes --quiet --prefix ~/loopcast-env --channel ~/channel --channel conda-forge \
  mpi4py pytest c-compiler fortran-compiler cmake make
in_environment=(micromamba run --prefix ~/loopcast-env)
printf '#include <%s.h>\n' stdio complex >~/root.c
echo 'void root(void) { printf("%g\n", cimag(csqrt(-4))); }' >>~/root.c
"${in_environment[@]}" loopcast run ~/root.c | grep -x 2
"${in_environment[@]}" mpiexec -n 3 python -m pytest -q -p no:cacheprovider tests/bindings
"${in_environment[@]}" cmake -S tests/package/fortran -B ~/lesson -DSOURCE="$PWD/examples/09_own_arrays.f90" \
  -DCMAKE_Fortran_COMPILER=gfortran
"${in_environment[@]}" cmake --build ~/lesson
"${in_environment[@]}" mpiexec -n 3 ~/lesson/application
TEXT
  if ((EUID == 0)); then
    chown -R nobody "$work"
    as_user=(setpriv --reuid=nobody --regid=nogroup --clear-groups)
  fi
  cd "$home/loopcast"
  "${as_user[@]}" env -u MAMBA_ROOT_PREFIX -u XDG_CACHE_HOME HOME="$home" bash -euxo pipefail "$home/steps" </dev/null |
    tee "$work/log"
  grep -q 'check passed' "$work/log"
  cd "$root"
  check_samples "$home"/loopcast-env/bin/{mpiexec,loopcast} algorithms cxx
}

# The wheel uses this system's MPI and LLVM. Only Python and its tools come from conda-forge.
wheel() {
  local python=$root/build-wheel-tools/bin/python
  ./dev build loopcast_command
  environment "$root/build-wheel-tools" python=3.13 python-build scikit-build-core pybind11 numpy pip pytest
  # A prefix on the path would offer CMake its own libraries, so the environment is not activated.
  CXX=$(command -v c++) \
    CMAKE_ARGS="-DCMAKE_CXX_COMPILER_LAUNCHER=ccache -DLOOPCAST_WERROR=ON" CMAKE_BUILD_PARALLEL_LEVEL=$(nproc) \
    "$python" -m build --wheel --no-isolation --outdir "$work"
  "$python" -m pip install --quiet --no-index --no-deps --target "$work/installed" "$work"/*.whl
  cd "$work"
  export PYTHONPATH=$work/installed PYTHONDONTWRITEBYTECODE=1
  mpiexec.mpich -n 2 "$python" "$root/examples/10_factorise.py"
  mpiexec.mpich -n 2 "$python" -m pytest -q -p no:cacheprovider "$root/tests/bindings"
}

"$1"
