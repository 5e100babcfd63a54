# For rattler-build. It builds the checkout that it lies in: see docs/install.md.
package:
  name: loopcast
  version: 0.1.0

source:
  path: ../..

build:
  script:
    - >-
      cmake -B build-conda -G Ninja $CMAKE_ARGS -DCMAKE_INSTALL_PREFIX="$PREFIX" -DCMAKE_INSTALL_LIBDIR=lib
      -DCMAKE_PREFIX_PATH="$PREFIX" -DCMAKE_CXX_SCAN_FOR_MODULES=OFF -DMPI_HOME="$PREFIX" -DMPI_EXECUTABLE_SUFFIX=
      -DLOOPCAST_C_HEADERS="$PREFIX/$HOST/sysroot/usr/include"
      -DPython_EXECUTABLE="$PYTHON" -DLOOPCAST_BUILD_TESTS=OFF -DLOOPCAST_BUILD_FORTRAN=ON -DLOOPCAST_BUILD_PYTHON=ON
    - cmake --build build-conda --parallel "$CPU_COUNT"
    - cmake --install build-conda

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ compiler("cxx") }}
    - ${{ compiler("fortran") }}
    - ${{ stdlib("c") }}
    - cmake >=3.24
    - ninja
  host:
    - clangdev ${{ llvm }}.*
    - libclang-cpp ${{ llvm }}.*
    - llvmdev ${{ llvm }}.*
    - cli11
    - fmt
    - gmp
    - isl 0.26.* gmp_*
    - libhwloc
    - lp_solve
    - mpich
    - nlohmann_json
    - pybind11
    - python
  run:
    # These two hold the headers for a source that includes more than loopcast carries.
    - clang-${{ llvm }}
    - sysroot_${{ target_platform }} >=2.28
    - isl 0.26.* gmp_*
    - lp_solve
    - numpy
    - python

tests:
  - script:
      - mpiexec -n 2 loopcast run tests/nests/algorithms/lu.c n=300 --spread --check
      - mpiexec -n 2 python examples/10_factorise.py
    files:
      source:
        - examples/
        - tests/nests/algorithms/

about:
  summary: Maps plain C loop nests onto MPI ranks at run time
  license_file: NOTICE.md
