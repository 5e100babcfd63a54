!> Arrays that are spread over the ranks. Indices start at 1, and are in Fortran's order.
module loopcast_arrays
  use, intrinsic :: iso_c_binding
  use loopcast_errors
  implicit none
  private
  public :: loopcast_shape, loopcast_gather, loopcast_scatter, loopcast_get, loopcast_set, loopcast_load, loopcast_save
  public :: loopcast_redistribute, loopcast_local_boxes, loopcast_point, loopcast_free

  !> The most dimensions of an array.
  integer, parameter, public :: loopcast_max_dimensions = 8

  !> An array in loopcast's memory, or a view of the application's. A runtime makes it, and copies are the same array.
  !> It can stand among numbers and arrays in a call only because it has no procedures of its own.
  type, bind(C), public :: loopcast_array
    private
    integer(c_int64_t) :: mark = int(z'6c6f6f7063617331', c_int64_t)
    type(c_ptr) :: object = c_null_ptr
  end type

  !> The elements from `first` to `last`, which this rank holds. Only `dimensions` entries of each list count.
  type, bind(C), public :: loopcast_box
    integer(c_int64_t) :: first(loopcast_max_dimensions), last(loopcast_max_dimensions)
    integer(c_int64_t) :: strides(loopcast_max_dimensions)  !< in elements
    type(c_ptr) :: data                                     !< the element at `first`
    integer(c_int) :: dimensions
    integer(c_int), private :: element_type
  end type

  !> Points at the elements of a box, with their global indices as its bounds.
  interface loopcast_point
    module procedure point_int8, point_int16, point_int32, point_int64, point_real32, point_real64
    module procedure point_complex32, point_complex64, point_logical
  end interface

  interface loopcast_free
    subroutine free_array(array) bind(C, name="loopcast_fortran_free_array")
      import
      type(loopcast_array), intent(inout) :: array
    end subroutine
  end interface

  interface
    integer(c_int) function shape_of(array, extents, dimensions) bind(C, name="loopcast_fortran_shape")
      import
      type(loopcast_array), intent(in) :: array
      integer(c_int64_t), intent(out) :: extents(*)
      integer(c_int), intent(inout) :: dimensions
    end function
    integer(c_int) function move_whole(array, gathers, whole, root) bind(C, name="loopcast_fortran_move_whole")
      import
      type(loopcast_array), intent(in) :: array
      integer(c_int), value :: gathers, root
      type(*) :: whole(..)
    end function
    integer(c_int) function move_element(array, reads, index, value) bind(C, name="loopcast_fortran_move_element")
      import
      type(loopcast_array), intent(in) :: array
      integer(c_int), value :: reads
      type(*), intent(in) :: index(..)
      type(*) :: value(..)
    end function
    integer(c_int) function move_file(array, loads, path) bind(C, name="loopcast_fortran_move_file")
      import
      type(loopcast_array), intent(in) :: array
      integer(c_int), value :: loads
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function redistribute(from, to) bind(C, name="loopcast_fortran_redistribute")
      import
      type(loopcast_array), intent(in) :: from, to
    end function
    integer(c_int) function find_boxes(array, found, count) bind(C, name="loopcast_fortran_find_boxes")
      import
      type(loopcast_array), intent(in) :: array
      type(c_ptr), intent(out) :: found
      integer(c_int64_t), intent(inout) :: count
    end function
    subroutine take_boxes(array, found, boxes) bind(C, name="loopcast_fortran_take_boxes")
      import
      type(loopcast_array), intent(in) :: array
      type(c_ptr), value :: found
      type(loopcast_box), intent(out) :: boxes(*)
    end subroutine
    type(c_funptr) function pointing() bind(C, name="loopcast_fortran_pointing")
      import
    end function
  end interface

contains

  function loopcast_shape(array, stat, errmsg) result(extents)
    type(loopcast_array), intent(in) :: array
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int64_t), allocatable :: extents(:)
    integer(c_int64_t) :: found(loopcast_max_dimensions)
    integer(c_int) :: dimensions
    dimensions = 0
    call report(shape_of(array, found, dimensions), stat, errmsg)
    extents = found(:dimensions)
  end function

  !> Collective. `whole` gets all elements on the rank `root`, and may be empty on the others.
  subroutine loopcast_gather(array, whole, root, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    type(*), intent(inout) :: whole(..)
    integer, intent(in) :: root
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_whole(array, 1, whole, root), stat, errmsg)
  end subroutine

  !> Collective. The reverse.
  subroutine loopcast_scatter(array, whole, root, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    type(*) :: whole(..)
    integer, intent(in) :: root
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_whole(array, 0, whole, root), stat, errmsg)
  end subroutine

  !> Collective. One element, on every rank.
  subroutine loopcast_get(array, index, value, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    type(*), intent(in) :: index(..)
    type(*), intent(inout) :: value(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_element(array, 1, index, value), stat, errmsg)
  end subroutine

  !> Collective.
  subroutine loopcast_set(array, index, value, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    type(*), intent(in) :: index(..)
    type(*) :: value(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_element(array, 0, index, value), stat, errmsg)
  end subroutine

  !> Collective. Reads a .npy file, whose shape is in the order of C.
  subroutine loopcast_load(array, path, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_file(array, 1, c_text(path)), stat, errmsg)
  end subroutine

  !> Collective.
  subroutine loopcast_save(array, path, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    character(*), intent(in) :: path
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(move_file(array, 0, c_text(path)), stat, errmsg)
  end subroutine

  !> Collective. Copies all elements between arrays or views of one shape and type.
  subroutine loopcast_redistribute(from, to, stat, errmsg)
    type(loopcast_array), intent(in) :: from, to
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(redistribute(from, to), stat, errmsg)
  end subroutine

  !> Collective. This rank's elements, in place: a box for each block of a cyclic layout, and otherwise at most one.
  !> They are valid until the array's next use.
  subroutine loopcast_local_boxes(array, boxes, stat, errmsg)
    type(loopcast_array), intent(in) :: array
    type(loopcast_box), allocatable, intent(out) :: boxes(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(c_ptr) :: found
    integer(c_int64_t) :: count
    integer(c_int) :: status
    count = 0
    status = find_boxes(array, found, count)
    allocate (boxes(count))
    if (status == 0) call take_boxes(array, found, boxes)
    call report(status, stat, errmsg)
  end subroutine

  subroutine point_int8(box, values, stat, errmsg)
#define ELEMENT integer(c_int8_t)
#include "point.inc"
  end subroutine

  subroutine point_int16(box, values, stat, errmsg)
#define ELEMENT integer(c_int16_t)
#include "point.inc"
  end subroutine

  subroutine point_int32(box, values, stat, errmsg)
#define ELEMENT integer(c_int32_t)
#include "point.inc"
  end subroutine

  subroutine point_int64(box, values, stat, errmsg)
#define ELEMENT integer(c_int64_t)
#include "point.inc"
  end subroutine

  subroutine point_real32(box, values, stat, errmsg)
#define ELEMENT real(c_float)
#include "point.inc"
  end subroutine

  subroutine point_real64(box, values, stat, errmsg)
#define ELEMENT real(c_double)
#include "point.inc"
  end subroutine

  subroutine point_complex32(box, values, stat, errmsg)
#define ELEMENT complex(c_float)
#include "point.inc"
  end subroutine

  subroutine point_complex64(box, values, stat, errmsg)
#define ELEMENT complex(c_double)
#include "point.inc"
  end subroutine

  subroutine point_logical(box, values, stat, errmsg)
#define ELEMENT logical(c_bool)
#include "point.inc"
  end subroutine

end module
