"""Spack's recipe. It builds a checkout, by `spack dev-build`: see docs/install.md."""

from spack.package import *


class Loopcast(CMakePackage):
    """Maps plain C loop nests onto MPI ranks at run time."""

    has_code = False

    version("0.1.0")

    variant("fortran", default=False, description="Build the Fortran module")
    variant("python", default=False, description="Build the Python package")

    depends_on("c", type="build")
    depends_on("cxx", type="build")
    depends_on("fortran", type="build", when="+fortran")
    depends_on("cmake@3.24:", type="build")
    depends_on("cli11", type="build")
    depends_on("nlohmann-json", type="build")
    depends_on("fmt")
    depends_on("hwloc@2.5:")
    depends_on("isl@0.25:")
    depends_on("llvm@19:22 +clang +llvm_dylib +link_llvm_dylib")
    depends_on("lp-solve")
    depends_on("mpi")
    depends_on("py-pybind11@2.10:", type="build", when="+python")
    depends_on("py-numpy", type="run", when="+python")
    extends("python@3.9:", when="+python")

    def cmake_args(self) -> list:
        return [
            self.define("LOOPCAST_BUILD_TESTS", False),
            self.define("LOOPCAST_LLVM_ROOT", self.spec["llvm"].prefix),
            self.define("MPI_C_COMPILER", self.spec["mpi"].mpicc),
            self.define("MPI_CXX_COMPILER", self.spec["mpi"].mpicxx),
            self.define_from_variant("LOOPCAST_BUILD_FORTRAN", "fortran"),
            self.define_from_variant("LOOPCAST_BUILD_PYTHON", "python"),
        ]
