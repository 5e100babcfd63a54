!> The ranks that run nests together.
module loopcast_runtimes
  use, intrinsic :: iso_c_binding
  use loopcast_arrays
  use loopcast_errors
  use loopcast_layouts
  use loopcast_nests
  implicit none
  private

  !> Copies are the same runtime. It, its nests and its arrays may be freed in any order, even after `MPI_Finalize`.
  type, public :: loopcast_runtime
    private
    type(c_ptr) :: handle = c_null_ptr
    integer(c_int) :: own_rank = -1, ranks = 0
  contains
    procedure :: add_nest, add_nest_file, view, decisions, profile, free
    procedure :: array => make_array, array_in_layout
    procedure :: rank => rank_of
    procedure :: size => size_of
  end type

  interface loopcast_runtime
    module procedure on_communicator
  end interface

  interface
    integer(c_int) function make_runtime(communicator, options, runtime, rank, size) &
      bind(C, name="loopcast_fortran_make_runtime")
      import
      type(*), intent(in) :: communicator(..)
      character(kind=c_char), intent(in) :: options(*)
      type(c_ptr), intent(inout) :: runtime
      integer(c_int), intent(inout) :: rank, size
    end function
    integer(c_int) function add(runtime, is_file, source, function, include_folders, macros, nest) &
      bind(C, name="loopcast_fortran_add_nest")
      import
      type(c_ptr), value :: runtime
      integer(c_int), value :: is_file
      character(kind=c_char), intent(in) :: source(*)
      character(kind=c_char), intent(in) :: function(*), include_folders(*), macros(*)
      type(c_ptr), intent(inout) :: nest
    end function
    integer(c_int) function allocate_array(runtime, shape, layout, mold, is_unsigned, alignment, array) &
      bind(C, name="loopcast_fortran_make_array")
      import
      type(c_ptr), value :: runtime, layout
      type(*), intent(in), optional :: shape(..), mold(..)
      integer(c_int), value :: is_unsigned
      integer(c_int), intent(in), optional :: alignment
      type(loopcast_array), intent(inout) :: array
    end function
    integer(c_int) function make_view(runtime, data, layout, is_unsigned, alignment, array) &
      bind(C, name="loopcast_fortran_make_view")
      import
      type(c_ptr), value :: runtime, layout
      type(*), target :: data(..)
      integer(c_int), value :: is_unsigned
      integer(c_int), intent(in), optional :: alignment
      type(loopcast_array), intent(inout) :: array
    end function
    integer(c_int) function find_text(runtime, is_profile) bind(C, name="loopcast_fortran_runtime_text")
      import
      type(c_ptr), value :: runtime
      integer(c_int), value :: is_profile
    end function
    subroutine free_runtime(runtime) bind(C, name="loopcast_fortran_free_runtime")
      import
      type(c_ptr), value :: runtime
    end subroutine
  end interface

contains

  !> Collective. The communicator is one of `mpi` or of `mpi_f08`. Each option is written as in "float_mode=strict".
  function on_communicator(communicator, options, stat, errmsg) result(runtime)
    type(*), intent(in) :: communicator(..)
    character(*), intent(in), optional :: options(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_runtime) :: runtime
    call report(make_runtime(communicator, c_list(options), runtime%handle, runtime%own_rank, runtime%ranks), &
                stat, errmsg)
  end function

  !> Collective. Reads a function in C or C++. A macro is written as NAME or NAME=VALUE.
  function add_nest(runtime, text, function, include_folders, macros, stat, errmsg) result(nest)
    class(loopcast_runtime), intent(in) :: runtime
    character(*), intent(in) :: text
    character(*), intent(in), optional :: function, include_folders(:), macros(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_nest) :: nest
    type(c_ptr) :: handle
    handle = c_null_ptr
    call report(add(runtime%handle, 0, c_text(text), c_text(function), c_list(include_folders), c_list(macros), &
                    handle), stat, errmsg)
    nest = nest_of(handle)
  end function

  !> Collective. The same from a file, which rank 0 reads for all.
  function add_nest_file(runtime, path, function, include_folders, macros, stat, errmsg) result(nest)
    class(loopcast_runtime), intent(in) :: runtime
    character(*), intent(in) :: path
    character(*), intent(in), optional :: function, include_folders(:), macros(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_nest) :: nest
    type(c_ptr) :: handle
    handle = c_null_ptr
    call report(add(runtime%handle, 1, c_text(path), c_text(function), c_list(include_folders), c_list(macros), &
                    handle), stat, errmsg)
    nest = nest_of(handle)
  end function

  !> Collective. An array of zeros that loopcast spreads over the ranks. Its elements are like `mold`, or else real64.
  !> Integers are `unsigned` if the nest's are. A derived type needs its `alignment` in bytes, unless that is the
  !> largest power of two, up to 8, that divides its size.
  function make_array(runtime, shape, mold, unsigned, alignment, stat, errmsg) result(array)
    class(loopcast_runtime), intent(in) :: runtime
    type(*), intent(in) :: shape(..)
    type(*), intent(in), optional :: mold(..)
    logical, intent(in), optional :: unsigned
    integer, intent(in), optional :: alignment
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_array) :: array
    call report(allocate_array(runtime%handle, shape, c_null_ptr, mold, flag(unsigned), alignment, array), stat, errmsg)
  end function

  !> Collective. The same, with the elements on the ranks that a layout names, for good.
  function array_in_layout(runtime, layout, mold, unsigned, alignment, stat, errmsg) result(array)
    class(loopcast_runtime), intent(in) :: runtime
    type(loopcast_layout), intent(in) :: layout
    type(*), intent(in), optional :: mold(..)
    logical, intent(in), optional :: unsigned
    integer, intent(in), optional :: alignment
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_array) :: array
    call report(allocate_array(runtime%handle, layout=handle_of(layout), mold=mold, is_unsigned=flag(unsigned), &
                               alignment=alignment, array=array), stat, errmsg)
  end function

  !> Collective. The application's arrays, ghosts included, seen as one. `data` must be a contiguous `target` with the
  !> layout's stored shape, or a flat array of that size, and must outlive the view's last use.
  function view(runtime, data, layout, unsigned, alignment, stat, errmsg) result(array)
    class(loopcast_runtime), intent(in) :: runtime
    type(*), target :: data(..)
    type(loopcast_layout), intent(in) :: layout
    logical, intent(in), optional :: unsigned
    integer, intent(in), optional :: alignment
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_array) :: array
    call report(make_view(runtime%handle, data, handle_of(layout), flag(unsigned), alignment, array), stat, errmsg)
  end function

  !> One line for each decision, with its reason.
  function decisions(runtime, stat, errmsg) result(text)
    class(loopcast_runtime), intent(in) :: runtime
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(:), allocatable :: text
    call report(find_text(runtime%handle, 0), stat, errmsg)
    text = last_text()
  end function

  !> Collective. For each nest, the seconds in each phase of its calls so far, beside the prediction.
  function profile(runtime, stat, errmsg) result(text)
    class(loopcast_runtime), intent(in) :: runtime
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(:), allocatable :: text
    call report(find_text(runtime%handle, 1), stat, errmsg)
    text = last_text()
  end function

  pure integer function rank_of(runtime)
    class(loopcast_runtime), intent(in) :: runtime
    rank_of = runtime%own_rank
  end function

  pure integer function size_of(runtime)
    class(loopcast_runtime), intent(in) :: runtime
    size_of = runtime%ranks
  end function

  subroutine free(runtime)
    class(loopcast_runtime), intent(inout) :: runtime
    call free_runtime(runtime%handle)
    runtime%handle = c_null_ptr
  end subroutine

  pure integer(c_int) function flag(switch)
    logical, intent(in), optional :: switch
    flag = 0
    if (present(switch)) flag = merge(1, 0, switch)
  end function

end module
