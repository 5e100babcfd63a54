#!/usr/bin/env bash
# The tests that take too long, or too much, for `./dev test`. Each part is a function below.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/../.."

parts=(vast leaks edges limits fuzz synchronous network many sanitizers openmpi random simulated aarch64 llvm conda wheel)

usage() {
  cat <<'TEXT'
usage: tests/slow/run.sh [PART...]    (all parts by default)

  vast         more than 2^31 elements on a rank and 2 GiB in an exchange; takes 14 GB
  leaks        100,000 calls and 5,000 registrations
  edges        extreme sizes, guards and special values, under every candidate plan
  limits       refusals within 10 s and 4 GiB; time and memory of long nests
  fuzz         the parser of .npy headers under libFuzzer
  synchronous  the multi-rank tests with synchronous sends and random delays
  network      the multi-rank tests over TCP, between network namespaces
  many         the multi-rank tests on 32 ranks
  sanitizers   the tests under AddressSanitizer and UBSan, in build-sanitizers/
  openmpi      the tests on Open MPI, in build-openmpi/
  random       10,000 random nests and routines on 1 to 7 ranks, or NESTS of each; PERCENT lists the seven shares
  simulated    eight samples on a simulated cluster: results and bytes on 256 ranks, and times on 16, 64 and 256
  aarch64      the kernel tests and sample nests under qemu-user, in build-aarch64/
  llvm         the front end, the kernels and sample nests on conda-forge's LLVM 20, 21 and 22, or on VERSIONS
  conda        the manual's way from nothing to a checked run, and the lessons on that package
  wheel        a wheel from the checkout, and the Python lesson on it

The last three need micromamba. For sanitizers and openmpi, TESTS is a pattern that picks among CTest's tests.
TEXT
}

as_root() { if ((EUID == 0)); then "$@"; else sudo "$@"; fi; }

setting() { sed -n "s/^$1:[A-Z]*=//p" build/CMakeCache.txt; }
launcher() { setting MPIEXEC_EXECUTABLE; }

# configure_apart FOLDER CMAKE_OPTION...
configure_apart() {
  cmake -B "$@" --log-level=WARNING -G Ninja -DCMAKE_{C,CXX}_COMPILER_LAUNCHER=ccache \
    -DCMAKE_DISABLE_FIND_PACKAGE_benchmark=ON
}

# The launcher ends a job that hangs, which then fails.
export MPIEXEC_TIMEOUT=${MPIEXEC_TIMEOUT:-1200}

# launch RANKS PROGRAM...
launch() { "$(launcher)" -n "$@"; }

runtime_tests=(build/tests/runtime_tests --gtest_brief=1)
random_tests=(build/tests/random/random_tests --gtest_brief=1)

vast() {
  ./dev build vast_tests
  launch 2 build/tests/slow/vast_tests
}

leaks() {
  ./dev build runtime_tests
  LOOPCAST_THOROUGH=1 launch 2 "${runtime_tests[@]}" --gtest_filter='Leaks.*'
  # From four ranks on, there are collectives.
  LOOPCAST_THOROUGH=1 launch 4 "${runtime_tests[@]}" --gtest_filter=Leaks.NoneFromCalls
}

edges() {
  ./dev build runtime_tests
  for ranks in 2 4; do
    LOOPCAST_THOROUGH=1 launch "$ranks" "${runtime_tests[@]}" --gtest_filter='Sizes.*:Guards.*:SpecialValues.*'
  done
}

# A time loop around so many stencil sweeps, which take turns among ten arrays.
long_nest() {
  echo "void sweeps(int steps, int n$(printf ', double a%d[n][n]' {0..9})) {"
  echo "  for (int t = 0; t < steps; t++) {"
  for ((k = 0; k < $1; k++)); do
    local to=a$(((k + 1) % 10)) from=a$((k % 10))
    echo "    for (int i = 1; i < n - 1; i++) for (int j = 1; j < n - 1; j++)"
    echo "      ${to}[i][j] = (${to}[i][j] + ${from}[i - 1][j] + ${from}[i][j + 1]) / 3;"
  done
  echo "  }"
  echo "}"
}

limits() {
  .ci/install time
  ./dev build command_tests
  LOOPCAST_REFUSAL_SECONDS=10 build/tests/command/command_tests --gtest_filter='Limits.*'
  for statements in 10 100 1000 5000; do
    echo "-- $statements statements"
    long_nest "$statements" >"$work/long.c"
    launch 2 prlimit --as=$((4 << 30)) time --format='%e s, %M kB' \
      build/loopcast run "$work/long.c" steps=2 n=500 --machine default --check
  done
}

fuzz() {
  .ci/install clang-19 libclang-rt-19-dev libfmt-dev
  clang++-19 -std=c++20 -g1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -I. -Iinclude \
    tests/slow/npy_fuzzer.cpp runtime/{io/header,array/shape}.cpp support/region.cpp -lfmt -o "$work/fuzzer"
  mkdir "$work/corpus"
  printf '\x93NUMPY\1\0\x3b\0%s' "{'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }" >"$work/corpus/first"
  "$work/fuzzer" -runs=500000 -max_len=300 -verbosity=0 -print_funcs=0 -print_final_stats=1 \
    -artifact_prefix=build/ "$work/corpus"
}

synchronous() {
  ./dev build runtime_tests random_tests synchronous_sends
  local preload=(env LOOPCAST_SHARED_MEMORY=0 "LD_PRELOAD=$PWD/build/tests/slow/libsynchronous_sends.so") ranks program
  for ranks in 2 4; do
    for program in "${runtime_tests[0]}" "${random_tests[0]}"; do
      launch "$ranks" "${preload[@]}" "$program" --gtest_brief=1 | tee "$work/log"
      grep -q '^[1-9][0-9]* sends were made synchronous' "$work/log"
    done
  done
}

# launch_on_hosts RANKS PROGRAM...
launch_on_hosts() { tests/slow/hosts.sh "$(launcher)" -n "$@"; }

network() {
  .ci/install iproute2
  ./dev build runtime_tests random_tests loopcast_command
  launch_on_hosts 4 "${runtime_tests[@]}"
  launch_on_hosts 3 "${random_tests[@]}"
  # A job that hangs as it ends does so about every other time.
  for _ in {1..8}; do
    launch_on_hosts 3 build/loopcast run tests/nests/algorithms/lu.c n=200 --candidate 1 --check | grep 'check passed'
  done
}

many() {
  ./dev build runtime_tests random_tests
  launch 32 "${runtime_tests[@]}"
  launch 32 "${random_tests[@]}"
}

sanitizers() {
  ./dev build loopcast_command
  local flags='-O0 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all'
  configure_apart build-sanitizers -DCMAKE_BUILD_TYPE=None -DCMAKE_{C,CXX}_FLAGS="$flags"
  cmake --build build-sanitizers --parallel "$(nproc)" --target {frontend,mapper,jit,adapt,runtime,random,command}_tests
  # LLVM's headers poison memory that its library, which has no sanitizer, hands out again.
  export ASAN_OPTIONS=allow_user_poisoning=0 UBSAN_OPTIONS=print_stacktrace=1 LOOPCAST_CHECK_BOUNDS=1
  # MPI keeps some memory to the end, and so would hwloc's plug-ins. The tests of leaks count the handles of MPI.
  echo leak:libmpich.so >"$work/suppressions"
  export LSAN_OPTIONS=suppressions=$work/suppressions:print_suppressions=0 HWLOC_PLUGINS_PATH=$work/none
  # The shadow memory does not fit under the cap of the tests of limits.
  ctest --test-dir build-sanitizers --output-on-failure --no-tests=error --parallel "$(nproc)" \
    -R "${TESTS:-^(frontend|mapper|jit|adapt|runtime\.[24]|random\.3|command)}" -E '^command\.Limits'
}

# is_named LAUNCHER COMMAND RIGHT_LAUNCHER
is_named() {
  local status=0
  timeout --foreground 120 "$1" -n 2 "$2" run tests/nests/algorithms/lu.c n=4 2>"$work/errors" || status=$?
  cat "$work/errors"
  ((status == 3))
  grep -q "start it with $3" "$work/errors"
}

openmpi() {
  # Debian would give the plain names, such as mpiexec and mpi.h, to Open MPI. Whichever MPI has them keeps them.
  local name mode choice
  while read -r name mode choice; do
    [[ $name != mpi* || $mode != auto ]] || as_root update-alternatives --quiet --set "$name" "$choice"
  done < <(update-alternatives --get-selections)
  .ci/install openmpi-bin libopenmpi-dev libscalapack-openmpi-dev
  ./dev build loopcast_command
  # With the flags of build/, all that knows no MPI comes from the compiler's cache.
  configure_apart build-openmpi -DMPI_EXECUTABLE_SUFFIX=.openmpi -DLOOPCAST_WERROR="$(setting LOOPCAST_WERROR)"
  cmake --build build-openmpi --parallel "$(nproc)"
  export OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_hwloc_base_binding_policy=none
  if ((EUID == 0)); then export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1; fi
  is_named mpiexec.openmpi build/loopcast mpiexec.mpich
  is_named mpiexec.mpich build-openmpi/loopcast mpiexec.openmpi
  ctest --test-dir build-openmpi --output-on-failure --no-tests=error --parallel "$(nproc)" \
    -R "${TESTS:-.}" -E '^(frontend|mapper|jit)$'  # these know no MPI
}

# random_batch RANKS FIRST END
random_batch() {
  local log=$work/seeds-$2 title="-- seeds $2 to $(($3 - 1)) on $1 ranks"
  if LOOPCAST_SEEDS=$2-$3 launch "$1" "${random_tests[@]}" --gtest_filter='*Agree*' >"$log" 2>&1; then
    echo "$title: $(grep -E ' (calls|programs), ' "$log" | paste -sd';')"
  else
    echo "$title: FAILED after $(grep '^seed [0-9]*$' "$log" | tail -n 1)"
    grep -v '^seed [0-9]*$' "$log" | tail -n 100
    return 1
  fi
}

random() {
  ./dev build random_tests
  # Every rank plans for itself, so most nests go to few ranks. Batches run side by side where cores are to spare.
  local percent total=${NESTS:-10000} share=0 first=0 status=0 ranks end last jobs job
  read -ra percent <<<"0 ${PERCENT:-30 40 15 9 3 2 1}"
  export OMP_WAIT_POLICY=passive
  for ranks in {1..7}; do
    end=$((total * (share += percent[ranks]) / 100))
    while ((first < end)); do
      jobs=()
      while ((first < end && (${#jobs[@]} == 0 || (${#jobs[@]} + 1) * ranks <= $(nproc)))); do
        last=$((first + 250 < end ? first + 250 : end))
        random_batch "$ranks" "$first" "$last" &
        jobs+=($!) first=$last
      done
      for job in "${jobs[@]}"; do wait "$job" || status=1; done
    done
  done
  return "$status"
}

simulated() {
  LOOPCAST_WERROR=ON ./dev simulator
  python3 tests/slow/simulated.py build-simulated "$work" results 256
  python3 tests/slow/simulated.py build-simulated "$work" messages 64
  python3 tests/slow/simulated.py build-simulated "$work" times 16 64 256
}

aarch64() { tests/slow/aarch64.sh; }
llvm() { tests/slow/conda_forge.sh llvm; }
conda() { tests/slow/conda_forge.sh conda; }
wheel() { tests/slow/conda_forge.sh wheel; }

for part; do
  [[ " ${parts[*]} " == *" $part "* ]] && continue
  [[ $part == -h || $part == --help ]] && usage && exit
  usage >&2
  exit 2
done
(($#)) || set -- "${parts[@]}"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CCACHE_BASEDIR=$PWD CCACHE_NOHASHDIR=1 LOOPCAST_CACHE_DIR=$work/cache

verdicts=() failures=0
for part; do
  echo "== $part"
  SECONDS=0
  # A part stops at its first failure. Within a condition, the shell would not do that.
  set +e
  (set -e; "$part")
  status=$?
  set -e
  if ((status == 0)); then verdict=passed; else verdict=FAILED failures=1; fi
  verdicts+=("$part $verdict in $SECONDS s")
done
printf '== %s\n' "${verdicts[@]}"
((failures == 0))
