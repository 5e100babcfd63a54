#!/usr/bin/env bash
# Cross-builds for AArch64 in build-aarch64/, on Debian's arm64 packages, and runs the kernel tests and sample nests
# under qemu-user. The packages are only unpacked, so the system gains no second architecture.
#   usage: aarch64.sh [build]
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/../.."
build=$PWD/build-aarch64
root=$build/root
triple=aarch64-linux-gnu

unpack() {
  local state=$build/apt package link
  mkdir -p "$state"/{lists,archives}/partial "$root"
  : >"$state/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Dir::State="$state"
    -o Dir::State::status="$state/status" -o Dir::Cache="$state" -o APT::Sandbox::User="$(id -un)")
  "${apt[@]}" update
  "${apt[@]}" install --yes --download-only --no-install-recommends libc6-dev libstdc++-12-dev libmpich-dev \
    libhwloc-dev libisl-dev liblpsolve55-dev libsuitesparse-dev llvm-19-dev libclang-19-dev libclang-cpp19-dev \
    libfmt-dev nlohmann-json3-dev libcli11-dev libgtest-dev libgmock-dev
  for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
  find "$root" -type l -lname '/*' | while read -r link; do ln -sfn "$root$(readlink "$link")" "$link"; done
  rm -r "$state"
  touch "$root/complete"
}

.ci/install "g++-$triple" qemu-user cmake ninja-build ccache mpich
[[ -e $root/complete ]] || unpack
libraries=$root/usr/lib/$triple
cmake -B "$build" --log-level=WARNING -G Ninja -DCMAKE_{C,CXX}_COMPILER_LAUNCHER=ccache \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_SYSROOT="$root" \
  -DCMAKE_C_COMPILER=$triple-gcc -DCMAKE_CXX_COMPILER=$triple-g++ -DCMAKE_CXX_FLAGS_RELEASE='-O1 -DNDEBUG' \
  -DCMAKE_FIND_ROOT_PATH_MODE_{INCLUDE,LIBRARY,PACKAGE}=ONLY -DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=NEVER \
  -DCMAKE_EXE_LINKER_FLAGS="-Wl,-rpath-link,$libraries:$root/lib/$triple" \
  -DMPI_SKIP_COMPILER_WRAPPER=ON -DMPI_{C,CXX}_{HEADER_DIR="$root/usr/include/$triple/mpich",LIB_NAMES=mpich} \
  -DMPI_mpich_LIBRARY="$libraries/libmpich.so" -DLOOPCAST_BUILD_{FORTRAN,PYTHON}=OFF \
  -DCMAKE_DISABLE_FIND_PACKAGE_{benchmark,HDF5}=ON
cmake --build "$build" --parallel "$(nproc)" --target loopcast_command jit_tests
[[ ${1:-} != build ]] || exit 0

# A processor with NEON and no wider vectors. qemu keeps a record of each page that was ever mapped, such as those of
# the reference's large stacks, so the address space is kept small.
emulated=(qemu-aarch64 -R 4G -cpu neoverse-n1 -L "$root")
nests=tests/nests
"${emulated[@]}" "$build/loopcast" explain $nests/algorithms/matmul.c m=512 n=512 p=512 --emit asm >"$build/matmul.s"
grep -qE 'fmla\s+v[0-9]+\.2d' "$build/matmul.s"

for nest in algorithms/{matmul,lu,heat2d,gauss_seidel,edit_distance,nbody}.c cxx/{swap_levels,phases}.cpp; do
  read -ra sizes < <(sed -n 's,^// check: ,,p' "$nests/$nest")
  for mode in relaxed strict; do
    mpiexec.mpich -n 2 "${emulated[@]}" "$build/loopcast" run "$nests/$nest" "${sizes[@]}" --fp $mode --spread --check \
      --machine default </dev/null | grep 'check passed'
  done
done

seq 0 $(($(nproc) - 1)) | GTEST_TOTAL_SHARDS=$(nproc) xargs -P 0 -I @ \
  env GTEST_SHARD_INDEX=@ "${emulated[@]}" "$build/tests/jit_tests" --gtest_brief=1 2> >(grep -v -e '^$' -e 'Death tests use fork' >&2)
