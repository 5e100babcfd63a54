!> Functions in C or C++ that run across the ranks.
module loopcast_nests
  use, intrinsic :: iso_c_binding
  use loopcast_errors
  implicit none
  private
  public :: loopcast_set_member, loopcast_get_member, loopcast_free, nest_of

  !> A runtime makes it, and copies are the same nest.
  type, public :: loopcast_nest
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: run, prepare, get_result, statistics, explain, free
    procedure :: bind => bind_global
  end type

  !> A struct as an argument, by its members. It starts empty.
  type, bind(C), public :: loopcast_members
    private
    integer(c_int64_t) :: mark = int(z'6c6f6f7063617332', c_int64_t)
    type(c_ptr) :: object = c_null_ptr
  end type

  !> This rank's one-time work for a nest so far, and its traffic and memory in the last call.
  type, bind(C), public :: loopcast_statistics
    real(c_double) :: parse_seconds = 0, map_seconds = 0, compile_seconds = 0
    integer(c_int64_t) :: bytes_sent = 0, bytes_received = 0, messages_sent = 0, peak_bytes = 0
  end type

  interface loopcast_free
    subroutine free_members(members) bind(C, name="loopcast_fortran_free_members")
      import
      type(loopcast_members), intent(inout) :: members
    end subroutine
  end interface

  interface
    integer(c_int) function perform(nest, runs, &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30) bind(C, name="loopcast_fortran_perform")
      import
      type(c_ptr), value :: nest
      integer(c_int), value :: runs
      type(*), dimension(..), optional :: &
        a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
        a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30
    end function
    integer(c_int) function give(nest, name, value, is_shared) bind(C, name="loopcast_fortran_bind")
      import
      type(c_ptr), value :: nest
      character(kind=c_char), intent(in) :: name(*)
      type(*), target :: value(..)
      integer(c_int), value :: is_shared
    end function
    integer(c_int) function result_of(nest, value) bind(C, name="loopcast_fortran_result")
      import
      type(c_ptr), value :: nest
      type(*), intent(inout) :: value(..)
    end function
    integer(c_int) function statistics_of(nest, figures) bind(C, name="loopcast_fortran_statistics")
      import
      type(c_ptr), value :: nest
      type(loopcast_statistics), intent(inout) :: figures
    end function
    integer(c_int) function account_of(nest, format) bind(C, name="loopcast_fortran_explain")
      import
      type(c_ptr), value :: nest
      character(kind=c_char), intent(in) :: format(*)
    end function
    subroutine free_nest(nest) bind(C, name="loopcast_fortran_free_nest")
      import
      type(c_ptr), value :: nest
    end subroutine
    integer(c_int) function set_member(members, name, value) bind(C, name="loopcast_fortran_set_member")
      import
      type(loopcast_members), intent(inout) :: members
      character(kind=c_char), intent(in) :: name(*)
      type(*), target :: value(..)
    end function
    integer(c_int) function get_member(members, name, value) bind(C, name="loopcast_fortran_get_member")
      import
      type(loopcast_members), intent(in) :: members
      character(kind=c_char), intent(in) :: name(*)
      type(*), intent(inout) :: value(..)
    end function
  end interface

contains

  !> Collective. Called like the function: maps and compiles the first time, and then only runs. An array is a
  !> `loopcast_array`, or any array or section that all ranks hold alike. A scalar for a pointer gets its result back.
  subroutine run(nest, &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30, stat, errmsg)
    class(loopcast_nest), intent(in) :: nest
    type(*), dimension(..), optional :: &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(perform(nest%handle, 1, &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30), stat, errmsg)
  end subroutine

  !> Collective. Plans and compiles such a call, and moves each array into its layout, but runs nothing.
  subroutine prepare(nest, &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30, stat, errmsg)
    class(loopcast_nest), intent(in) :: nest
    type(*), dimension(..), optional :: &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(perform(nest%handle, 0, &
      a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, &
      a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30), stat, errmsg)
  end subroutine

  !> Gives a global to all later calls. An array must be a `target`, and outlive them. A scalar is stored once, unless
  !> it is `shared`: then the same holds for it, and each call reads it and gives it its last value.
  subroutine bind_global(nest, name, value, shared, stat, errmsg)
    class(loopcast_nest), intent(in) :: nest
    character(*), intent(in) :: name
    type(*), target :: value(..)
    logical, intent(in), optional :: shared
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int) :: is_shared
    is_shared = 0
    if (present(shared)) is_shared = merge(1, 0, shared)
    call report(give(nest%handle, c_text(name), value, is_shared), stat, errmsg)
  end subroutine

  !> What the last call has returned, converted to the type of an integer or real scalar.
  subroutine get_result(nest, value, stat, errmsg)
    class(loopcast_nest), intent(in) :: nest
    type(*), intent(inout) :: value(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(result_of(nest%handle, value), stat, errmsg)
  end subroutine

  function statistics(nest, stat, errmsg) result(figures)
    class(loopcast_nest), intent(in) :: nest
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_statistics) :: figures
    call report(statistics_of(nest%handle, figures), stat, errmsg)
  end function

  !> The plan of the last call or `prepare`, as "text", "json" or "html".
  function explain(nest, format, stat, errmsg) result(text)
    class(loopcast_nest), intent(in) :: nest
    character(*), intent(in), optional :: format
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(:), allocatable :: text
    call report(account_of(nest%handle, c_text(format)), stat, errmsg)
    text = last_text()
  end function

  subroutine free(nest)
    class(loopcast_nest), intent(inout) :: nest
    call free_nest(nest%handle)
    nest%handle = c_null_ptr
  end subroutine

  !> A scalar is copied. An array must be a `target`; it and another struct must outlive the calls that get this one.
  subroutine loopcast_set_member(members, name, value, stat, errmsg)
    type(loopcast_members), intent(inout) :: members
    character(*), intent(in) :: name
    type(*), target :: value(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(set_member(members, c_text(name), value), stat, errmsg)
  end subroutine

  !> A scalar member, as the last call has left it.
  subroutine loopcast_get_member(members, name, value, stat, errmsg)
    type(loopcast_members), intent(in) :: members
    character(*), intent(in) :: name
    type(*), intent(inout) :: value(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(get_member(members, c_text(name), value), stat, errmsg)
  end subroutine

  type(loopcast_nest) function nest_of(handle)
    type(c_ptr), intent(in) :: handle
    nest_of%handle = handle
  end function

end module
