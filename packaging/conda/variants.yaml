# One package is built for each combination of these.
llvm: ["22"]
python: ["3.13"]
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
