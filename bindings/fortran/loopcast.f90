!> loopcast runs plain C and C++ loop nests across MPI ranks. Fortran's array `u(nx, ny)` is C's `u[ny][nx]`.
!>
!> A collective procedure must be called by all ranks of the runtime, in the same order and with the same arguments. It
!> gives them the same `stat` and `errmsg`. Without a `stat`, a failure stops the program with its message.
module loopcast
  use loopcast_arrays
  use loopcast_errors, only: loopcast_bad_input, loopcast_failure
  use loopcast_layouts
  use loopcast_nests
  use loopcast_runtimes
  implicit none
  private :: handle_of, nest_of
end module
